#!/usr/bin/env python3
"""Reconstruct many noisy scans of one truth, and print how often the truth lies within two standard deviations.

    validation/coverage.py [PROGRAM]

The exit status is 1 if a share lies outside 88-99%.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from run import ROOT, field, load, save, wall_comparison

LIMITS = (0.88, 0.99)


def one_draw(program: str, case: Path, truth: Path, seed: int) -> list[float]:
    """Whether the flow rate is covered, and the covered shares of the wall and of its shear stress."""
    facts, image = json.loads((truth / "facts.json").read_text()), load(truth / "voxels.vti")
    velocity = field(image, "velocity")
    noise = np.pad(facts["noise"], (0, 3))[: velocity.shape[1]]
    velocity = velocity + noise * np.random.default_rng(seed).normal(size=velocity.shape)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save(folder / "scan.vti", image, {"velocity": velocity})
        shutil.copy(case, folder)
        command = [program, "reconstruct", str(folder / case.name), "--out", str(folder / "out"), "--threads", "1"]
        subprocess.run([*command, "--quiet"], check=True)
        summary, wall = json.loads((folder / "out/summary.json").read_text()), wall_comparison(truth, folder / "out")
    return [
        abs(summary["flow_rate"] - facts["flow_rate"]) <= 2 * summary["flow_rate_std"],
        float(np.mean(wall["distance"] <= 2 * wall["wall_position_std"])),
        float(np.mean(abs(wall["shear"] - wall["true_shear"]) <= 2 * wall["wall_shear_stress_std"])),
    ]


def row(program: str, name: str, case: Path, truth: Path, draws: int) -> bool:
    with ThreadPoolExecutor() as pool:
        shares = np.mean(list(pool.map(lambda seed: one_draw(program, case, truth, seed), range(draws))), axis=0)
    print(f"| `{name}` | {draws} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)
    return bool(np.all((LIMITS[0] <= shares) & (shares <= LIMITS[1])))


def main() -> int:
    program = sys.argv[1] if len(sys.argv) > 1 else str(ROOT / "target/release/lumenfit")
    print("| Case | Draws | Flow rate | Wall position | Wall shear stress |\n|---|---|---|---|---|")
    honest = row(program, "slice-01", ROOT / "configs/slice-01/case.toml", ROOT / "validation/truth/slice-01", 100)
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            [program, "simulate", str(ROOT / "configs/simulations/throat.toml"), "--out", out, "-q"], check=True
        )
        honest &= row(program, "throat", Path(out) / "scan/case.toml", Path(out) / "scan/truth", 30)
    return int(not honest)


if __name__ == "__main__":
    sys.exit(main())
