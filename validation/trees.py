#!/usr/bin/env python3
"""Draw random vessel trees in whole scans, and count those that `inspect` gets right with no help.

    validation/trees.py [--count N] [--first SEED] [--check] [--program PROGRAM] [--keep FOLDER]
    validation/trees.py --whole 160 160 50

Each scan has a tree that forks up to four times and ends inside the image, a vein beside it, tissue, air, an offset and noise.
It is right if the strongest tree has the true number of branches, one inlet and every outlet, and centrelines that lie on the true ones.
`--whole` puts one tree into a scan of that size with 20 frames, and prints the time and the memory that its first wall takes.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
from moving_walls import LAUNCHER
from numpy.typing import NDArray
from run import ROOT, field, load
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy

Array = NDArray[np.float64]
SHAPE = (88, 72, 48)
VENC = 1.0
# The voxels of clear tissue between two vessels that do not join.
GAP = 1.5
LEAST_RIGHT = 0.95
CASE = """model = "volume"
[scan]
phase = ["phase-0.nii", "phase-1.nii", "phase-2.nii"]
magnitude = "magnitude.nii"
phase_range = [-4096, 4096]
venc = "1 m/s"
vector_axes = "grid"
frame = "all"
[cine]
period = "0.9 s"
"""


@dataclass
class Vessel:
    """In voxels. Its flow is Poiseuille's, with this mean speed over VENC."""

    points: Array
    radius: float
    speed: float
    parent: int = -1


def unit(vector: Array) -> Array:
    return vector / float(np.linalg.norm(vector))


def curve(random: np.random.Generator, start: Array, direction: Array, length: float) -> Array:
    bend, along = np.cross(direction, random.normal(0, 0.012, 3)), np.arange(0, length, 0.25)[:, None]
    return np.asarray(start + along * direction + along**2 * bend)


def is_clear(vessel: Vessel, others: list[Vessel], free_from: float = 0.0) -> bool:
    """Whether it lies well inside the image, and from this length on apart from the others."""
    is_inside = (vessel.points > vessel.radius + 4).all() and (
        vessel.points < np.array(SHAPE) - vessel.radius - 5
    ).all()
    points = vessel.points[int(4 * free_from) :]
    return bool(is_inside) and all(
        KDTree(other.points).query(points)[0].min() > vessel.radius + other.radius + GAP for other in others
    )


def draw_tree(random: np.random.Generator) -> list[Vessel]:
    radius, forks, tree = random.uniform(3, 4.8), random.integers(1, 5), list[Vessel]()
    while not (tree and is_clear(tree[0], [])):
        start = np.array([10, 36, 24]) + random.normal(0, [1, 8, 5])
        tree = [Vessel(curve(random, start, unit(random.normal([2, 0, 0], 0.4)), random.uniform(16, 24)), radius, 0.2)]
    for _ in range(400):
        ends = [number for number in range(len(tree)) if all(other.parent != number for other in tree)]
        number = random.choice(ends)
        parent, share = tree[number], random.uniform(0.3, 0.7)
        ahead = unit(parent.points[-1] - parent.points[-2])
        aside, pair = unit(np.cross(ahead, random.normal(size=3))), list[Vessel]()
        for part, side in [(share, 1), (1 - share, -1)]:
            # Murray's law.
            direction, size = unit(ahead + side * random.uniform(0.5, 1.2) * aside), part ** (1 / 3)
            points = curve(random, parent.points[-1], direction, 3 * parent.radius + random.uniform(5, 11))
            pair.append(Vessel(points, size * parent.radius, size * parent.speed, number))
        free_from = 2.5 * parent.radius + 2
        fits = all(is_clear(child, [*tree, other], free_from) for child, other in [pair, pair[::-1]])
        if fits and len(tree) <= 2 * forks and min(child.radius for child in pair) > 1.4:
            tree += pair
    return tree


def draw_vein(random: np.random.Generator, tree: list[Vessel]) -> list[Vessel]:
    for _ in range(200):
        start = tree[0].points[-1] + random.normal(0, 7, 3)
        vein = Vessel(curve(random, start, unit(random.normal([-1, 0, 0], 0.5)), 24), random.uniform(2, 3.5), 0.06)
        if is_clear(vein, tree):
            return [vein]
    return []


def image_of(vessels: list[Vessel]) -> tuple[Array, Array]:
    """The share of blood in each voxel, and the mean velocity of that blood times the share."""
    fine = (np.indices([2 * count for count in SHAPE]).reshape(3, -1).T - 0.5) / 2
    blood, velocity = np.zeros(len(fine)), np.zeros(fine.shape)
    for vessel in vessels:
        distance, nearest = KDTree(vessel.points).query(fine, distance_upper_bound=vessel.radius)
        inside = np.isfinite(distance)
        tangents = np.gradient(vessel.points, axis=0)[nearest[inside]]
        profile = 2 * vessel.speed * (1 - (distance[inside] / vessel.radius) ** 2) / np.linalg.norm(tangents, axis=1)
        is_faster = profile * np.linalg.norm(tangents, axis=1) > np.linalg.norm(velocity[inside], axis=1)
        velocity[inside] = np.where(is_faster[:, None], profile[:, None] * tangents, velocity[inside])
        blood[inside] = 1
    blocks = [size for count in SHAPE for size in (count, 2)]
    return blood.reshape(blocks).mean((1, 3, 5)), velocity.reshape([*blocks, 3]).mean((1, 3, 5))


def write_scan(folder: Path, random: np.random.Generator, shape: tuple[int, ...], frames: int) -> list[Vessel]:
    """Returns the tree, which lies in the middle of the scan."""
    tree = draw_tree(random)
    (blood, artery), (venous, vein) = image_of(tree), image_of(draw_vein(random, tree))
    corner = (np.array(shape) - SHAPE) // 2
    box = tuple(slice(first, first + count) for first, count in zip(corner, SHAPE, strict=True))
    x, y, z = np.meshgrid(*[np.linspace(-1, 1, count, dtype=np.float32) for count in shape], indexing="ij", sparse=True)
    texture = gaussian_filter(random.standard_normal(shape, dtype=np.float32), 2)
    tissue = (random.uniform(0.3, 0.9) * (1 + 0.15 * texture / texture.std()) * (y**2 + z**2 < 1.3)).astype(np.float32)
    tissue[box] *= 1 - blood - venous
    noise, slopes = 1 / random.uniform(8, 30), random.normal(0, 0.02, (3, 4)).astype(np.float32)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text(CASE)
    for component, name in enumerate(["phase-0", "phase-1", "phase-2", "magnitude"]):
        values = np.empty((*shape, frames), np.int16, order="F")
        for frame in range(frames):
            pulse = 0.5 + 2 * np.exp(-(((frame / frames - 0.25) / 0.12) ** 2))
            signal = tissue.astype(np.complex64)
            velocity = (pulse * artery + vein)[..., component] if component < 3 else 0
            signal[box] += (blood + venous) * np.exp(1j * np.pi * velocity / (blood + venous + 1e-9) / VENC)
            signal += noise * random.standard_normal((*shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
            if component < 3:
                offset = sum(slope * part for slope, part in zip(slopes[component], [1, x, y, z], strict=True))
                values[..., frame] = ((np.angle(signal) + offset) / np.pi + 1) % 2 * 4096 - 4096
            else:
                values[..., frame] = 1000 * np.abs(signal)
        image = nibabel.Nifti1Image(values, np.eye(4))
        image.header.set_xyzt_units("mm")
        nibabel.save(image, folder / f"{name}.nii")
    return [Vessel(vessel.points + corner, vessel.radius, vessel.speed, vessel.parent) for vessel in tree]


def inspect(program: str, folder: Path) -> subprocess.CompletedProcess[str]:
    command = [program, "inspect", str(folder / "case.toml"), "--out", str(folder / "seen"), "--overwrite", "--json"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def judge(program: str, folder: Path, tree: list[Vessel]) -> tuple[bool, str]:
    done = inspect(program, folder)
    if done.returncode or not (folder / "seen/centrelines.vtp").exists():
        return False, done.stderr.strip()
    lines, kinds = (
        load(folder / "seen/centrelines.vtp"),
        [port["kind"] for port in json.loads(done.stdout)["flow"]["ports"]],
    )
    is_strongest = field(lines, "tree").ravel() == 0
    points = vtk_to_numpy(lines.GetPoints().GetData())[is_strongest]
    branches, true = (
        len(set(field(lines, "branch").ravel()[is_strongest])),
        np.vstack([vessel.points for vessel in tree]),
    )
    distance, missed = KDTree(true).query(points)[0], np.mean(KDTree(points).query(true)[0] > 2)
    ports = (kinds.count("inlet"), kinds.count("outlet"))
    is_right = branches == len(tree) and ports == (1, (len(tree) + 1) // 2) and distance.mean() < 0.6 and missed < 0.1
    return bool(
        is_right
    ), f"{branches} of {len(tree)} | {ports[0]} in, {ports[1]} out | {distance.mean():.2f} | {missed:.0%}"


def time_start(program: str, folder: Path) -> None:
    """The time up to the first wall is part of a quick answer's. The memory is the peak of reading the scan and finding its vessels."""
    case, out = str(folder / "case.toml"), folder / "quick"
    command = [sys.executable, "-c", LAUNCHER, program, "inspect", case]
    peak = int(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    subprocess.run([program, "reconstruct", case, "--quick", "--quiet", "--overwrite", "--out", out], check=True)
    timing = json.loads((out / "summary.json").read_text())["timing"]
    print(f"The first wall takes {timing['reading'] + timing['start']:.1f} s, and {peak / 1e9:.2f} GB.")


def main(scratch: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--whole", type=int, nargs=3)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--program", default=str(ROOT / "target/release/lumenfit"))
    parser.add_argument("--keep", type=Path, default=scratch)
    options, verdicts = parser.parse_args(), []
    print(
        "| Seed | Right | Branches | Ports | From the true centreline, voxels | Of that missed |\n|---|---|---|---|---|---|"
    )
    for seed in range(options.first, options.first + (1 if options.whole else options.count)):
        folder, random = options.keep / f"tree-{seed}", np.random.default_rng(seed)
        tree = write_scan(folder, random, *((tuple(options.whole), 20) if options.whole else (SHAPE, 8)))
        is_right, figures = judge(options.program, folder, tree)
        verdicts.append(is_right)
        print(f"| {seed} | {'yes' if is_right else 'no'} | {figures} |", flush=True)
        if options.whole:
            time_start(options.program, folder)
    print(f"{sum(verdicts)} of {len(verdicts)} need no help.")
    return int(options.check and np.mean(verdicts) < LEAST_RIGHT)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
