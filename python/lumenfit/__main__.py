"""The `lumenfit` program."""

import signal
import sys

from . import _native


def main() -> int:
    # Python's own handler would only be looked at once the program has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["lumenfit", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
