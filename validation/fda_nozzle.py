#!/usr/bin/env python3
"""Reconstruct the FDA benchmark nozzle from its PIV profiles, and predict two stations that are left out.

    validation/fda_nozzle.py PIV_Sudden_Expansion_500_763.txt OUT [PROGRAM]

The data are those of Hariharan, Malinauskas et al., doi 10.17917/C78G69, and are not shipped. OUT gets the case
and its results. The exit status is 1 if a figure misses its target.
"""

import json
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from run import ROOT, Array, save
from scipy.spatial import KDTree
from vtkmodules.vtkCommonDataModel import vtkImageData

LEFT_OUT = (-20.0, 24.0)
FLOW_RATE = 5.20624e-6
# The wall as (z, r) in mm: a pipe, a cone of 20 degrees, a throat, and a sudden expansion.
WALL = np.array([[-100, 6], [-40 - 4 / np.tan(np.radians(10)), 6], [-40, 2], [0, 2], [0, 6], [100, 6]])
CASE = """model = "axisymmetric"

[scan]
points = "points.csv"
length_unit = "mm"
velocity_unit = "m/s"

[fluid]
density = "1056 kg/m3"
viscosity = "3.5 mPa s"

[wall]
prior = "wall.vti"

[[inlet]]
face = "x-"
"""


def profiles(path: Path, kind: str) -> dict[float, Array]:
    """The rows (r in mm, velocity) at each station z in mm."""
    lines, found = path.read_text().splitlines(), {}
    for number, line in enumerate(lines):
        if line.startswith(f"plot-profile-{kind}-velocity-at-z"):
            rows = np.loadtxt(lines[number + 2 : number + 2 + int(lines[number + 1])])
            found[round(1e3 * float(line.split()[1]), 3)] = rows[abs(rows[:, 0]) < 7e-3] * [1e3, 1]
    return found


def write_wall(path: Path, voxel: float) -> None:
    """The signed distance to the nominal wall."""
    z, y = np.meshgrid(np.arange(-90, 85, voxel) + voxel / 2, np.arange(-8, 8, voxel) + voxel / 2)
    pieces = [np.linspace(a, b, 4000) for a, b in pairwise(WALL)]
    distance = KDTree(np.concatenate(pieces)).query(np.stack([z, abs(y)], axis=-1))[0]
    radius = np.where(z < 0, np.interp(z, WALL[:4, 0], WALL[:4, 1]), 6)
    image = vtkImageData()
    image.SetDimensions(z.shape[1], z.shape[0], 1)
    image.SetOrigin(z[0, 0], y[0, 0], 0)
    image.SetSpacing(voxel, voxel, 1)
    save(path, image, {"signed_distance": np.copysign(distance, abs(y) - radius).ravel()})


def main() -> int:
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    source, out = Path(sys.argv[1]), Path(sys.argv[2])
    program = sys.argv[3] if len(sys.argv) > 3 else str(ROOT / "target/release/lumenfit")
    axial, radial = profiles(source, "axial"), profiles(source, "radial")
    # A row without velocities is not fitted, and gets a prediction.
    rows = [f"{z},{r},{'' if z in LEFT_OUT else u}," for z, profile in axial.items() for r, u in profile]
    rows += [f"{z},{r},,{v}" for z, profile in radial.items() if z not in LEFT_OUT for r, v in profile]
    out.mkdir(parents=True)
    (out / "points.csv").write_text("\n".join(["x,y,u,v", *rows, ""]))
    (out / "case.toml").write_text(CASE)
    write_wall(out / "wall.vti", 0.25)
    subprocess.run([program, "reconstruct", str(out / "case.toml"), "--out", str(out / "found")], check=True)

    found = np.genfromtxt(out / "found/points.csv", delimiter=",", names=True)
    errors = {z: abs(found["u"][found["x"] == z] - axial[z][:, 1]) / axial[z][:, 1].max() for z in LEFT_OUT}
    for z, error in errors.items():
        print(f"z = {z} mm: largest error {error.max():.1%} of the peak (10%), RMS {np.sqrt(np.mean(error**2)):.1%}")
    rate = json.loads((out / "found/summary.json").read_text())["flow_rate"] / FLOW_RATE - 1
    print(f"flow rate: {rate:+.1%} (6%)")
    return int(abs(rate) > 0.06 or any(error.max() > 0.1 for error in errors.values()))


if __name__ == "__main__":
    sys.exit(main())
