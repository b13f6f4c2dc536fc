#!/usr/bin/env python3
"""Reconstruct the cases in configs/, compare them with their truths, and print a table.

    validation/run.py [PROGRAM] [--method cut-cell] [--preset algorithm-1] [--cases NAME...]
    (pip install -r validation/requirements.txt)

The results are read with the VTK library itself. The exit status is 1 if a figure misses its target.
docs/validation.md defines the figures.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader, vtkXMLImageDataWriter

Array = NDArray[np.float64]
ROOT = Path(__file__).resolve().parents[1]
# Cut cells are the reference, and may miss the targets by this factor.
CUT_CELL_ALLOWANCE = 1.3
FIGURES = ["velocity", "wall", "shear", "flow_rate", "pressure", "covered"]


def load(path: Path) -> Any:
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def save(path: Path, grid: Any, arrays: dict[str, Array]) -> None:
    """Writes point arrays on the grid of an image."""
    image, writer = vtkImageData(), vtkXMLImageDataWriter()
    image.CopyStructure(grid)
    for name, values in arrays.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        image.GetPointData().AddArray(array)
    writer.SetInputData(image)
    writer.SetFileName(str(path))
    writer.Write()


def field(data: Any, name: str) -> Array:
    """A point array, with a column for each component."""
    values = vtk_to_numpy(data.GetPointData().GetArray(name))
    return np.asarray(values, dtype=float).reshape(data.GetNumberOfPoints(), -1)


def relative(found: Array, true: Array, order: int) -> float:
    return float(np.linalg.norm((found - true).ravel(), order) / np.linalg.norm(true.ravel(), order))


def check_mesh(out: Path) -> None:
    mesh = load(out / "flow.vtu")
    phase, distance = field(mesh, "phase_field"), field(mesh, "signed_distance")
    finite = all(np.isfinite(field(mesh, name)).all() for name in ["velocity", "pressure"])
    lowest, highest = mesh.GetCellData().GetArray("level").GetRange()
    uniform = json.loads((out / "summary.json").read_text())["settings"]["mesh"]["method"] == "cut-cell"
    if not (finite and (lowest == highest) == uniform and np.all((phase - 0.5) * distance <= 0)):
        raise SystemExit(f"{out / 'flow.vtu'} is not a sound mesh")


def wall_comparison(truth: Path, out: Path) -> dict[str, Array]:
    """For each point of the true wall: its distance from the wall found, and what was found nearest to it."""
    true = np.loadtxt(truth / "wall.csv", delimiter=",", skiprows=1)
    wall = load(out / "wall.vtp")
    points = vtk_to_numpy(wall.GetPoints().GetData())
    cells = wall.GetPolys() if wall.GetNumberOfPolys() else wall.GetLines()
    corners = points[vtk_to_numpy(cells.GetConnectivityArray()).reshape(wall.GetNumberOfCells(), -1)]
    # The distance to the line or plane of the nearest piece.
    nearest = corners[KDTree(corners.mean(axis=1)).query(true[:, :3])[1]]
    edges = (nearest[:, 1:] - nearest[:, :1]).transpose(0, 2, 1)
    offset = (true[:, :3] - nearest[:, 0])[:, :, None]
    distance = np.linalg.norm(offset - edges @ np.linalg.pinv(edges) @ offset, axis=1)
    point = KDTree(points).query(true[:, :3])[1]
    return {
        "distance": distance.ravel(),
        "true_shear": true[:, 3],
        "shear": np.linalg.norm(field(wall, "wall_shear_stress"), axis=1)[point],
        **{name: field(wall, name)[point, 0] for name in ["wall_position_std", "wall_shear_stress_std"]},
    }


def wall_errors(truth: Path, out: Path, voxel: float) -> dict[str, float]:
    wall = wall_comparison(truth, out)
    return {
        "wall": float(wall["distance"].mean() / voxel),
        "shear": relative(wall["shear"], wall["true_shear"], 1),
        "covered": float(np.mean(wall["distance"] <= 2 * wall["wall_position_std"])),
    }


def errors(truth: Path, out: Path) -> dict[str, float]:
    true, found = load(truth / "voxels.vti"), load(out / "voxels.vti")
    edges = [edge for edge, count in zip(true.GetSpacing(), true.GetDimensions(), strict=True) if count > 1]
    figures = wall_errors(truth, out, float(np.exp(np.log(edges).mean())))
    figures["velocity"] = relative(field(found, "velocity"), field(true, "velocity"), 1)
    rates = [json.loads(path.read_text())["flow_rate"] for path in [out / "summary.json", truth / "facts.json"]]
    figures["flow_rate"] = abs(rates[0] / rates[1] - 1)
    if true.GetPointData().HasArray("pressure"):
        full = (field(true, "fluid_fraction") > 0.99) & (field(found, "fluid_fraction") > 0.5)
        ours, theirs = field(found, "pressure")[full], field(true, "pressure")[full]
        figures["pressure"] = relative(ours - ours.mean(), theirs - theirs.mean(), 2)
    return figures


def reconstruct(program: str, case: Path, flags: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        subprocess.run([program, "reconstruct", str(case / "case.toml"), "--out", out, "--quiet", *flags], check=True)
        check_mesh(Path(out))
        return errors(ROOT / "validation/truth" / case.name, Path(out))


def check_simulation(program: str, flags: list[str]) -> None:
    """The files of a simulation open, and its scan differs from its truth by the noise that it states."""
    with tempfile.TemporaryDirectory() as folder:
        out, case = Path(folder), ROOT / "configs/simulations/bend.toml"
        subprocess.run([program, "simulate", str(case), "--out", folder, "--quiet", *flags], check=True)
        check_mesh(out)
        scan, truth = load(out / "scan/scan.vti"), load(out / "scan/truth/voxels.vti")
        noise = float(np.std((field(scan, "velocity") - field(truth, "velocity"))[:, :2]))
        stated = json.loads((out / "summary.json").read_text())["noise"]
        if not (abs(noise / stated - 1) < 0.05 and field(load(out / "wall.vtp"), "wall_shear_stress").max() > 0):
            raise SystemExit(f"{case} does not give a sound scan and wall")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("program", nargs="?", default=str(ROOT / "target/release/lumenfit"))
    parser.add_argument("--method", choices=["diffuse", "cut-cell"], default="diffuse")
    parser.add_argument("--preset", choices=["algorithm-1"], help="it has no targets")
    parser.add_argument("--cases", nargs="+", help="as targets.toml names them")
    options = parser.parse_args()
    program, cut = options.program, options.method == "cut-cell"
    flags = ["--preset", options.preset] if options.preset else ["--method", options.method]
    check_simulation(program, ["--method", options.method, "--set", f"mesh.order={1 if cut else 2}"])
    missed = False
    print("| Case | Velocity | Wall (voxels) | Shear | Flow rate | Pressure | Covered |\n|---|---|---|---|---|---|---|")
    for pattern, targets in tomllib.loads((ROOT / "validation/targets.toml").read_text()).items():
        if options.cases and pattern not in options.cases:
            continue
        runs = [reconstruct(program, case, flags) for case in sorted((ROOT / "configs").glob(pattern))]
        cells = dict.fromkeys(FIGURES, "")
        for name in (name for name in FIGURES if name in targets or name in runs[0]):
            mean = sum(run[name] for run in runs) / len(runs)
            cells[name] = f"{mean:.2f}" if name == "wall" else f"{mean:.2%}"
            if options.preset or name not in targets:
                continue
            limit = targets[name] * (CUT_CELL_ALLOWANCE if cut and name != "covered" else 1)
            if not (mean >= limit if name == "covered" else mean <= limit):
                print(f"{pattern}: {name} is {mean:.4g}, and its limit {limit:.4g}", file=sys.stderr)
                missed = True
        print(f"| `{pattern}` | {' | '.join(cells.values())} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
