#!/usr/bin/env python3
"""Find a deposit in an aorta-like arch in five scenarios, then a free body and nothing, and print two tables.

    validation/obstructions.py [PROGRAM [KEEP]]

The scenarios are those of Partl, Wilbrandt, Mura and Caiazzo, WIAS Preprint 2929 (2022). Each scan comes from a
simulation with a sharp wall, on a finer mesh than the search's. KEEP is a folder to leave the files in.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from run import ROOT, Array, field, load, save

# Each tube's points and radius, in mm. The arch rises at x = -20, and has two branches.
ARCH = [[-20, 0, -20], *([-20 * np.cos(t), 0, 36 + 20 * np.sin(t)] for t in np.linspace(0, np.pi, 13)), [20, 0, -20]]
AORTA = [(ARCH, 10.0), ([[-6, 0, 55], [-12, 0, 90]], 4.0), ([[6, 0, 55], [12, 0, 90]], 4.0)]
PIPE = [([[0, 0, -20], [0, 0, 90]], 10.0)]
NOISE = 0.08
Hole = Callable[[Array], Any]
# The paper's error after cluster filtering, and where data are missing.
SCENARIOS: dict[str, tuple[float, Hole]] = {
    "Full, noise-free": (0.349, lambda x: False),
    "Full": (0.412, lambda x: False),
    "A hole across the deposit": (0.450, lambda x: np.linalg.norm(x - [-21, 0, 28], axis=1) < 6),
    "A hole beside it": (0.380, lambda x: np.linalg.norm(x - [-13, 0, 48], axis=1) < 6),
    "Nothing downstream of its middle": (0.412, lambda x: (x[:, 2] > 27) | (x[:, 0] > 0)),
}


def simulate(program: str, folder: Path, tubes: list[Any], rest: str) -> None:
    shapes = "".join(f"[[shape]]\nkind='tube'\npoints={np.array(p).tolist()}\nradius={r}\n" for p, r in tubes)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "flow.toml").write_text(f"model='volume'\n{shapes}{rest}")
    if not (folder / "scan").exists():
        subprocess.run([program, "simulate", folder / "flow.toml", "--out", folder, "--quiet"], check=True)


def distance(x: Array, tubes: list[Any]) -> Array:
    def to_segment(a: Array, b: Array) -> Array:
        along = np.clip((x - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1)
        return np.asarray(np.linalg.norm(x - a - along[:, None] * (b - a), axis=1))

    return np.asarray(np.min([to_segment(a, b) - r for p, r in tubes for a, b in pairwise(np.array(p, float))], axis=0))


def search(program: str, folder: Path, name: str, tubes: list[Any], noise: float, hole: Hole) -> Any:
    """Reconstructs the truth in `folder`, with `noise` times its peak speed, from a first wall that is only `tubes`."""
    truth, out = load(folder / "scan/truth/voxels.vti"), folder / name
    places = np.array([truth.GetPoint(point) for point in range(truth.GetNumberOfPoints())])
    velocity = field(truth, "velocity")
    velocity = velocity + np.random.default_rng(1).normal(
        0, noise * np.linalg.norm(velocity, axis=1).max(), places.shape
    )
    velocity[hole(places)] = np.nan
    out.mkdir(exist_ok=True)
    save(out / "scan.vti", truth, {"velocity": velocity, "signed_distance": distance(places, tubes)})
    (out / "case.toml").write_text(
        "model='volume'\nscan={velocity='scan.vti', length_unit='mm', velocity_unit='m/s'}\n"
        "wall={prior='scan.vti', obstructions=true}\nobstructions.reference='../scan/truth/voxels.vti'\n"
    )
    subprocess.run([program, "reconstruct", out / "case.toml", "--out", out, "--quiet", "--overwrite"], check=True)
    return json.loads((out / "summary.json").read_text())


def errors(summary: Any) -> str:
    """Wrongly solid + wrongly fluid after each step, over the true volume."""
    start, *steps = summary["obstructions"]["errors"]
    shares = (
        [100 * step[key] / start["wrongly_fluid"] for key in ["wrongly_solid", "wrongly_fluid"]] for step in steps
    )
    return " | ".join(f"{solid:.1f} + {fluid:.1f}%" for solid, fluid in shares)


def main() -> None:
    program = sys.argv[1] if len(sys.argv) > 1 else str(ROOT / "target/release/lumenfit")
    common = "[mesh]\nmethod='cut-cell'\ncell=0.75\n[scan]\nsnr=10\nvoxel={}\n[geometry]\nlength_unit='mm'\nbox={}\n"
    ball = "[[shape]]\nkind='ball'\nsolid=true\ncentre={}\nradius={}\n"
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(sys.argv[2] if len(sys.argv) > 2 else scratch)
        pipe = "[[inlet]]\nface='z-'\nreynolds=100\n" + common.format(1, [[-12, -12, 0], [12, 12, 44]])
        print("| Tube at Re 100 | Solids | Volumes (mm³) | Iterations |\n|---|---|---|---|")
        for name, body in [("body", ball.format([1, 0.5, 16], 4)), ("clean", "")]:
            simulate(program, root / name, PIPE, body + pipe)
            summary = search(program, root / name, "out", PIPE, NOISE, lambda x: False)
            volumes = [round(1e9 * solid["volume"]) for solid in summary["obstructions"]["solids"]]
            print(f"| {name} | {len(volumes)} | {volumes} | {summary['iterations']} |", flush=True)

        inlet = "[[inlet]]\nface='z-'\nnear=[-20, 0, 0]\nreynolds=20\n"
        deposit = ball.format([-29, 0, 20], 9) + ball.format([-29, 2, 26], 8)
        simulate(
            program, root / "aorta", AORTA, deposit + inlet + common.format(1.5, [[-33, -13.5, 0], [33, 13.5, 75]])
        )
        print("\n| Data | Thresholding | Gap filling | Cluster filtering | Sharpening | Iterations | Paper |")
        print(7 * "|---" + "|")
        for number, (name, (paper, hole)) in enumerate(SCENARIOS.items()):
            summary = search(program, root / "aorta", str(number), AORTA, NOISE * (number > 0), hole)
            print(f"| {name} | {errors(summary)} | {summary['iterations']} | {paper:.1%} |", flush=True)


if __name__ == "__main__":
    main()
