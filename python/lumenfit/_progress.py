"""One line that says what a run is doing, in a terminal or a notebook."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[str], None] | None


@contextmanager
def shown(progress: Progress) -> Iterator[Callable[[str], None] | None]:
    """The function to tell. By default there is one only if someone is likely to be watching."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if callable(progress) or not progress:
        yield progress or None
        return
    began, width, last = time.monotonic(), shutil.get_terminal_size((120, 1)).columns - 1, ""
    # A notebook marks what goes to stderr as an error.
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr

    def show(line: str) -> None:
        nonlocal last
        if line != last:
            print(f"\r{line:{len(last)}}", end="" if line else "\r", file=stream, flush=True)
        last = line

    try:
        yield lambda activity: show(f"{time.monotonic() - began:4.0f} s  {activity}"[:width])
    finally:
        show("")
