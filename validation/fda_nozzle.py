#!/usr/bin/env python3
"""Reconstruct the FDA benchmark nozzle from its PIV profiles, and compare it with what was left out.

    validation/fda_nozzle.py PIV_Sudden_Expansion_500_763.txt OUT [PROGRAM]
    validation/fda_nozzle.py PIV_Sudden_Expansion_3500_243.txt OUT [PROGRAM]

A laminar flow is judged by two stations that are left out. A turbulent one is fitted to all its mean axial
velocities, and judged by the pressure between its first and last wall taps.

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
# The greatest throat Reynolds number of the laminar sets.
LAMINAR = 500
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

# The first station, which is 2 mm from the first tap, and the last tap.
[[plane]]
name = "upstream"
point = [-88, 0]
normal = [1, 0]

[[plane]]
name = "downstream"
point = [32, 0]
normal = [1, 0]
"""


def plots(path: Path, name: str) -> list[tuple[list[str], Array]]:
    """The words that follow each heading of this name, and the rows under it."""
    lines = [line.split() for line in path.read_text().splitlines()]
    return [
        (words[1:], np.array(lines[number + 2 : number + 2 + int(lines[number + 1][0])], dtype=float))
        for number, words in enumerate(lines)
        if words[:1] == [name]
    ]


def stated(path: Path, name: str) -> float:
    return next(float(line.split()[1]) for line in path.read_text().splitlines() if line.startswith(name))


def profiles(path: Path, kind: str) -> dict[float, Array]:
    """The rows (r in mm, velocity) at each station z in mm."""
    found = plots(path, f"plot-profile-{kind}-velocity-at-z")
    return {round(1e3 * float(words[0]), 3): rows[abs(rows[:, 0]) < 7e-3] * [1e3, 1] for words, rows in found}


def laminar_rows(source: Path) -> list[str]:
    """A row without velocities is not fitted, and gets a prediction."""
    axial, radial = profiles(source, "axial"), profiles(source, "radial")
    rows = [f"{z},{r},{'' if z in LEFT_OUT else u}," for z, profile in axial.items() for r, u in profile]
    return rows + [f"{z},{r},,{v}" for z, profile in radial.items() if z not in LEFT_OUT for r, v in profile]


def turbulent_rows(source: Path) -> list[str]:
    [(_, on_axis)] = plots(source, "plot-z-distribution-axial-velocity")
    rows = [f"{z},{r},{u}," for z, profile in profiles(source, "axial").items() for r, u in profile]
    return [f"{1e3 * z},0,{u}," for z, u in on_axis] + rows


def misses_stations(source: Path, out: Path) -> bool:
    axial, found = profiles(source, "axial"), np.genfromtxt(out / "points.csv", delimiter=",", names=True)
    errors = {z: abs(found["u"][found["x"] == z] - axial[z][:, 1]) / axial[z][:, 1].max() for z in LEFT_OUT}
    for z, error in errors.items():
        print(f"z = {z} mm: largest error {error.max():.1%} of the peak (10%), RMS {np.sqrt(np.mean(error**2)):.1%}")
    return any(error.max() > 0.1 for error in errors.values())


def misses_taps(source: Path, out: Path) -> bool:
    [(_, taps)] = plots(source, "plot-wall-distribution-pressure")
    measured = float(taps[0, 1] - taps[-1, 1])
    upstream, downstream = json.loads((out / "summary.json").read_text())["planes"]
    found: float = upstream["mean_pressure"] - downstream["mean_pressure"]
    print(f"pressure drop: {found:.0f} Pa, and {measured:.0f} Pa at the taps: {found / measured - 1:+.1%} (10%)")
    return abs(found / measured - 1) > 0.1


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
    is_laminar = stated(source, "dataset-reynolds") <= LAMINAR
    rows = laminar_rows(source) if is_laminar else turbulent_rows(source)
    out.mkdir(parents=True)
    (out / "points.csv").write_text("\n".join(["x,y,u,v", *rows, ""]))
    (out / "case.toml").write_text(CASE)
    write_wall(out / "wall.vti", 0.25)
    subprocess.run([program, "reconstruct", str(out / "case.toml"), "--out", str(out / "found")], check=True)

    missed = (misses_stations if is_laminar else misses_taps)(source, out / "found")
    rate = json.loads((out / "found/summary.json").read_text())["flow_rate"]
    error = rate / stated(source, "fluid-volumetric-flow-rate") - 1
    print(f"flow rate: {error:+.1%} (6%)")
    return int(missed or abs(error) > 0.06)


if __name__ == "__main__":
    sys.exit(main())
