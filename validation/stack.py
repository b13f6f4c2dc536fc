#!/usr/bin/env python3
"""Join the slices of a simulated bifurcation into a wall, and start a volume from it and from a thresholded speed.

    validation/stack.py [PROGRAM [KEEP]]

KEEP is a folder to leave the files in.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from run import ROOT, errors, field, load, save
from scipy.ndimage import label
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOGeometry import vtkSTLReader

# The mask keeps the largest region whose speed is over this many times the noise.
THRESHOLD = 3


def compare(program: str, root: Path) -> None:
    def run(*arguments: str | Path) -> None:
        subprocess.run([program, *arguments, "--quiet", "--overwrite"], check=True, cwd=root)

    root.mkdir(parents=True, exist_ok=True)
    run("simulate", ROOT / "configs/simulations/fork.toml", "--out", ".")
    scan, truth = load(root / "scan/scan.vti"), root / "scan/truth"
    run("stack", "scan/scan.vti", "--velocity-unit", "m/s", "--set", "scan.length_unit=mm", "--out", "stack")
    reader = vtkSTLReader()
    reader.SetFileName(str(root / "stack/wall.stl"))
    reader.Update()
    found = KDTree(vtk_to_numpy(reader.GetOutput().GetPoints().GetData()))
    distance = found.query(np.loadtxt(truth / "wall.csv", delimiter=",", skiprows=1)[:, :3])[0] / scan.GetSpacing()[0]
    print(f"The true wall lies {distance.mean():.2f} voxel from the stack's nearest vertex, on average.\n")

    noise = json.loads((root / "summary.json").read_text())["noise"]
    fast = np.linalg.norm(field(scan, "velocity"), axis=1) > THRESHOLD * noise
    regions = label(fast.reshape(scan.GetDimensions()[::-1]))[0].ravel()
    save(root / "mask.vti", scan, {"mask": 1.0 * (regions == 1 + np.bincount(regions)[1:].argmax())})
    print("| First wall | Iterations | Velocity | Wall (voxels) |\n|---|---|---|---|")
    for number, prior in enumerate(["../stack/wall.stl", "../mask.vti", "velocity"]):
        run("reconstruct", "scan/case.toml", "--set", f"wall.prior={prior}", "--out", str(number))
        summary, error = json.loads((root / f"{number}/summary.json").read_text()), errors(truth, root / str(number))
        steps = summary["iterations"]
        print(
            f"| `{prior.removeprefix('../')}` | {steps} | {error['velocity']:.1%} | {error['wall']:.2f} |", flush=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        compare(
            sys.argv[1] if len(sys.argv) > 1 else str(ROOT / "target/release/lumenfit"),
            Path(sys.argv[2] if len(sys.argv) > 2 else scratch),
        )
