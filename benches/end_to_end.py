#!/usr/bin/env python3
"""Time whole reconstructions with and without the posterior, and print a table. For Linux and macOS.

    benches/end_to_end.py [PROGRAM [FLAG...]]

The exit status is 1 if a run exceeds 5 minutes or 4 GB.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MOST_SECONDS = 300
MOST_BYTES = 4e9


def measure(program: str, case: str, method: str) -> tuple[float, float, dict[str, object]]:
    """The wall time, the peak resident memory in bytes, and the summary."""
    with tempfile.TemporaryDirectory() as out:
        command = [program, "reconstruct", str(ROOT / "configs" / case / "case.toml"), "--out", out, "--quiet"]
        began = time.perf_counter()
        child = os.posix_spawnp(program, [*command, "--set", f"uncertainty.method={method}", *sys.argv[2:]], os.environ)
        _, status, usage = os.wait4(child, 0)
        seconds = time.perf_counter() - began
        if status != 0:
            raise SystemExit(f"{case} failed")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return seconds, peak, json.loads((Path(out) / "summary.json").read_text())


def main() -> int:
    program = sys.argv[1] if len(sys.argv) > 1 else str(ROOT / "target/release/lumenfit")
    exceeded = False
    print("| Case | Iterations | Unknowns | Seconds | Without the posterior | Peak memory (GB) |\n" + 6 * "|---" + "|")
    for case in ["slice-01", "channel", "aneurysm", "nozzle", "stenosis"]:
        seconds, peak, summary = measure(program, case, "laplace")
        bare = measure(program, case, "none")[0]
        exceeded |= seconds > MOST_SECONDS or peak > MOST_BYTES
        counts = f"{summary['iterations']} | {summary['unknowns']}"
        print(f"| `{case}` | {counts} | {seconds:.1f} | {bare:.1f} | {peak / 1e9:.2f} |", flush=True)
    return int(exceeded)


if __name__ == "__main__":
    sys.exit(main())
