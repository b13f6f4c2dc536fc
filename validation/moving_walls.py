#!/usr/bin/env python3
"""Reconstruct scans of an artery whose wall moves, and compare the results and plain methods with the exact solution.

    validation/moving_walls.py [PROGRAM] [--count N] [--first SEED] [--keep FOLDER]
    validation/moving_walls.py [PROGRAM] --check [--keep FOLDER]
    validation/moving_walls.py [PROGRAM] --methods [--keep FOLDER]

--check takes one small scan in place of the random ones. Its exit status is 1 if a figure misses its target.
--methods fits that scan with the diffuse wall and with cut cells, on three sizes of cell at the wall.

Shares are errors relative to the truth, except in the columns "covered".

  Velocity      L1 error of the voxel means, over all frames and the voxels that the lumen ever reaches
  Pressure      L2 error in the voxels that are always full of fluid, less each frame's mean
  Wall          RMS distance from the true wall to the one found, over all frames
  Shear         L1 error of the time-averaged wall shear stress
  Flow, Area    L2 error of the curves at three planes
  Distension    mean error at those planes
  Wave speed    error of the pulse wave velocity, unless the program refuses to give one
  covered       the share of the true wall points, or flow rates, that lie within two standard deviations
  bars          RMS of the standard deviations over the RMS error; 1 is ideal

The plain methods are given the true lumen, offset and wraps. "Raw" is the scan's velocity, "Filtered" is that after the
Gaussian filter in space and time that comes nearest to the truth, and "Voxel sum" is the flow through a slice.
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from moving_scans import PLANES, Artery, Scanner, Truth, random_scan, read_velocity, write_scan
from run import ROOT, Array, field, load, relative
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance

Figures = dict[str, float]
# The heading and the format of each column.
COLUMNS = {
    "Velocity": ".1%",
    "Raw": ".1%",
    "Filtered": ".1%",
    "Pressure": ".1%",
    "Wall (voxels)": ".3f",
    "Shear": ".1%",
    "Flow": ".1%",
    "Voxel sum": ".1%",
    "Area": ".1%",
    "Distension": ".1%",
    "Wave speed": ".1%",
    "Found moving": ".0%",
    "Wall covered": ".1%",
    "Wall bars": ".2f",
    "Flow covered": ".1%",
    "Flow bars": ".2f",
    "Seconds": ".0f",
    "Memory (MB)": ".0f",
}
# The standard deviations that the filter may have, in frames and in voxels.
FILTER_WIDTHS = list(itertools.product([0, 0.3, 0.4, 0.5, 0.6], [0, 0.5, 0.6, 0.7, 0.8, 1.0, 1.2]))

SMALL_ARTERY = Artery(
    radius=10.5,
    period=0.9,
    peak=800,
    wave_speed=5000,
    upstroke=0.07,
    backflow=0.1,
    direction=np.array([0.1, 0.05, 1]) / np.linalg.norm([0.1, 0.05, 1]),
    sway=np.array([2.0, 1.0, 0.0]),
)
SMALL_SCANNER = Scanner(voxel=2.5, shape=(21, 20, 24), frames=16, venc=1200, snr=14, tissue=0.55, offset=0.01)
# The cells at the wall in the study of the two methods, in mm. The Stokes layer is 1 mm thick.
STUDY_CELLS = [2.0, 1.25, 0.85]
# The targets of the small scan.
UPPER_LIMITS = {
    "Velocity": 0.07,
    "Pressure": 0.032,
    "Wall (voxels)": 0.035,
    "Shear": 0.1,
    "Flow": 0.011,
    "Area": 0.011,
    "Distension": 0.05,
    "Wave speed": 0.06,
    "Wall bars": 3.0,
    "Flow bars": 3.0,
}
LOWER_LIMITS = {"Found moving": 1.0, "Wall covered": 0.85, "Flow covered": 0.85}
# Each of these errors must be under that of its plain method.
PLAIN_RIVALS = {"Velocity": "Filtered", "Flow": "Voxel sum"}

# A child's peak memory counts that of the process that started it, so a small process starts the program.
LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status)
"""


def reconstruct(program: str, case: Path, out: Path, flags: list[str]) -> float:
    """Returns the program's peak memory in MB."""
    command = [program, "reconstruct", str(case), "--out", str(out), "--overwrite", "--quiet", *flags]
    return int(subprocess.check_output([sys.executable, "-c", LAUNCHER, *command])) / 1e6


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def error_bars(name: str, errors: Array, deviations: Array) -> Figures:
    return {
        f"{name} covered": float(np.mean(abs(errors) <= 2 * deviations)),
        f"{name} bars": rms(deviations) / rms(errors),
    }


def on_scan_grid(image: Any, name: str, scanner: Scanner) -> Array:
    """An array of an image that may be a crop of the scan, as [x, y, z, component]. It is 0 beyond the crop."""
    counts = np.array(image.GetDimensions())
    first = np.rint(np.array(image.GetBounds()[::2]) / scanner.voxel + (np.array(scanner.shape) - 1) / 2).astype(int)
    values = field(image, name).reshape(*counts[::-1], -1).transpose(2, 1, 0, 3)
    return np.pad(values, [*zip(first, scanner.shape - first - counts, strict=True), (0, 0)])


def score_voxels(out: Path, truth: Truth, scanner: Scanner) -> Figures:
    images = [load(path) for path in sorted(out.glob("frames/voxels-*.vti"))]
    velocity = np.stack([on_scan_grid(image, "velocity", scanner) for image in images])
    pressure = np.stack([on_scan_grid(image, "pressure", scanner)[..., 0] for image in images])
    reached, full = truth["fluid_fraction"].max(axis=0) > 0, truth["fluid_fraction"].min(axis=0) > 0.99
    found, true = (
        frames - frames.mean(axis=1, keepdims=True) for frames in (pressure[:, full], truth["pressure"][:, full])
    )
    return {
        "Velocity": relative(velocity[:, reached], truth["velocity"][:, reached], 1),
        "Pressure": relative(found, true, 2),
    }


def at_nearest_vertices(wall: Any, name: str, points: Array) -> Array:
    nearest = KDTree(vtk_to_numpy(wall.GetPoints().GetData())).query(points)[1]
    return np.asarray(field(wall, name)[nearest, 0])


def score_wall(out: Path, truth: Truth, scanner: Scanner) -> Figures:
    distances, deviations = [], []
    for path, points in zip(sorted(out.glob("frames/wall-*.vtp")), truth["wall"], strict=True):
        wall = load(path)
        distance = vtkImplicitPolyDataDistance()
        distance.SetInput(wall)
        distances.append([distance.EvaluateFunction(point) for point in points])
        deviations.append(at_nearest_vertices(wall, "wall_position_std", points))
    shear = at_nearest_vertices(load(out / "cycle.vtp"), "time_averaged_shear", truth["wall"].mean(axis=0))
    return {
        "Wall (voxels)": rms(np.array(distances)) / scanner.voxel,
        "Shear": float(abs(shear / truth["time_averaged_shear"] - 1).mean()),
        **error_bars("Wall", np.array(distances), np.array(deviations)),
    }


def score_summary(out: Path, truth: Truth, artery: Artery) -> Figures:
    summary = json.loads((out / "summary.json").read_text())
    by_name = {plane["name"]: plane for plane in summary["planes"]}
    planes = [by_name[name] for name in PLANES]

    def curves(name: str, part: str) -> Array:
        return np.array([[frame[part] for frame in plane["cycle"][name]] for plane in planes])

    is_moving = summary["cycle"]["moving_wall"]
    flows = curves("flow_curve", "value")
    areas = curves("area_curve", "value") if is_moving else np.array([[plane["area"]] for plane in planes])
    distensions = np.array([plane["cycle"]["distension"]["value"] if is_moving else 0 for plane in planes])
    true_distensions = np.ptp(truth["area_curves"], axis=1) / truth["area_curves"].min(axis=1)
    speed = summary["cycle"].get("pulse_wave_velocity")
    return {
        "Flow": relative(flows, truth["flow_curves"], 2),
        "Area": relative(areas, truth["area_curves"], 2),
        "Distension": float(abs(distensions / true_distensions - 1).mean()),
        "Wave speed": abs(1e3 * speed["value"] / artery.wave_speed - 1) if speed else np.nan,
        "Found moving": float(is_moving),
        "Seconds": summary["seconds"],
        **error_bars("Flow", flows - truth["flow_curves"], curves("flow_curve", "std")),
    }


def score_plain_methods(folder: Path, truth: Truth, scanner: Scanner) -> Figures:
    velocity = read_velocity(folder, scanner) - truth["offset"]
    wrap = 2e-3 * scanner.venc
    velocity -= wrap * np.rint((velocity - truth["velocity"]) / wrap)
    lumen = truth["fluid_fraction"][..., None] > 0.5
    reached = truth["fluid_fraction"].max(axis=0) > 0

    def error(in_time: float, in_space: float) -> float:
        widths, ends = [in_time, *3 * [in_space], 0], ["wrap", *4 * ["nearest"]]
        filtered = lumen * gaussian_filter(lumen * velocity, widths, mode=ends)
        return relative(filtered[:, reached], truth["velocity"][:, reached], 1)

    # The slice that passes through a plane's centre carries that plane's flow, however the artery is tilted.
    slice_flows = (lumen * velocity)[..., 2].sum(axis=(1, 2)) * (1e-3 * scanner.voxel) ** 2
    heights = (np.arange(scanner.shape[2]) - (scanner.shape[2] - 1) / 2) * scanner.voxel
    flows = make_interp_spline(heights, slice_flows.T, k=1)(truth["plane_centres"][:, 2])
    return {
        "Raw": error(0, 0),
        "Filtered": min(error(*widths) for widths in FILTER_WIDTHS),
        "Voxel sum": relative(flows, truth["flow_curves"], 2),
    }


def score(
    program: str, folder: Path, artery: Artery, scanner: Scanner, random: np.random.Generator, *flags: str
) -> Figures:
    """Makes a scan in the folder, and reconstructs it."""
    truth = write_scan(folder, artery, scanner, random)
    out = folder / "out"
    return {
        "Memory (MB)": reconstruct(program, folder / "case.toml", out, list(flags)),
        **score_voxels(out, truth, scanner),
        **score_wall(out, truth, scanner),
        **score_summary(out, truth, artery),
        **score_plain_methods(folder, truth, scanner),
    }


def describe(scanner: Scanner) -> str:
    return f"{'×'.join(map(str, scanner.shape))}, {scanner.frames} frames, SNR {scanner.snr:.0f}"


def print_row(name: str, scan: str, rows: list[Figures]) -> None:
    """Prints the mean of each column. Refused wave speeds are counted and left out of it."""
    cells = [name, scan]
    for column, style in COLUMNS.items():
        values = [row[column] for row in rows]
        given = [value for value in values if column != "Wave speed" or not np.isnan(value)]
        refusals = f" ({len(values) - len(given)} refused)" if len(given) < len(values) else ""
        cells.append(f"{np.mean(given):{style}}{refusals}" if given else "refused")
    print(f"| {' | '.join(cells)} |", flush=True)


def missed_targets(figures: Figures) -> list[str]:
    targets = [
        *((name, figures[name] <= limit, f"at most {limit}") for name, limit in UPPER_LIMITS.items()),
        *((name, figures[name] >= limit, f"at least {limit}") for name, limit in LOWER_LIMITS.items()),
        *((name, figures[name] < figures[rival], f'under "{rival}"') for name, rival in PLAIN_RIVALS.items()),
    ]
    return [f'"{name}" is {figures[name]:.4g}, and must be {target}' for name, is_met, target in targets if not is_met]


def main(scratch: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("program", nargs="?", default=str(ROOT / "target/release/lumenfit"))
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--methods", action="store_true")
    parser.add_argument("--count", type=int, default=12)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, default=scratch)
    options = parser.parse_args()
    print(f"| Run | Scan | {' | '.join(COLUMNS)} |\n" + (2 + len(COLUMNS)) * "|---" + "|")
    if options.check:
        figures = score(options.program, options.keep / "small", SMALL_ARTERY, SMALL_SCANNER, np.random.default_rng(0))
        print_row("Check", describe(SMALL_SCANNER), [figures])
        missed = missed_targets(figures)
        sys.stderr.writelines(f"{line}\n" for line in missed)
        return int(bool(missed))
    if options.methods:
        for cell, method in itertools.product(STUDY_CELLS, ["diffuse", "cut-cell"]):
            folder, random = options.keep / method, np.random.default_rng(0)
            flags = f"--method={method}", f"--set=mesh.cell={cell}"
            figures = score(options.program, folder, SMALL_ARTERY, SMALL_SCANNER, random, *flags)
            print_row(f"{method}, {cell} mm", describe(SMALL_SCANNER), [figures])
        return 0
    rows = []
    for seed in range(options.first, options.first + options.count):
        random = np.random.default_rng(seed)
        artery, scanner = random_scan(random)
        rows.append(score(options.program, options.keep / str(seed), artery, scanner, random))
        print_row(str(seed), describe(scanner), rows[-1:])
    print_row("Mean", "", rows)
    return 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(main(Path(scratch)))
