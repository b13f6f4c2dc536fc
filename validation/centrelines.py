#!/usr/bin/env python3
"""Compare the centrelines that lumenfit finds in a scan of a closed surface with those that vmtk finds of the surface.

    validation/centrelines.py SURFACE.stl VOXEL VMTK_PYTHON [PROGRAM]

VOXEL is in the surface's unit. The scan has a flow from one end to the others, and vmtk is given the ports of
lumenfit's own tree. VMTK_PYTHON is an interpreter that can import vmtk.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from run import ROOT, field, load
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersModeling import vtkSelectEnclosedPoints
from vtkmodules.vtkIOGeometry import vtkSTLReader

Array = NDArray[np.float64]
PEER = """
import json, sys, vtk
from vmtk import vmtkscripts
reader, lines, ends = vtk.vtkSTLReader(), vmtkscripts.vmtkCenterlines(), json.loads(sys.argv[2])
reader.SetFileName(sys.argv[1])
reader.Update()
lines.Surface, lines.SeedSelectorName, lines.SourcePoints, lines.TargetPoints = reader.GetOutput(), "pointlist", ends[:3], ends[3:]
lines.Resampling, lines.ResamplingStepLength = 1, float(sys.argv[3])
lines.Execute()
print(json.dumps([lines.Centerlines.GetPoint(number) for number in range(lines.Centerlines.GetNumberOfPoints())]))
"""
CASE = """model = "volume"
scan = {{ velocity = "velocity.npy", axes = "xyzc", voxel = {voxel}, origin = {origin}, length_unit = "mm", velocity_unit = "m/s" }}
wall = {{ prior = "mask.npy" }}
"""


def voxelised(path: str, voxel: float) -> tuple[NDArray[np.bool_], Array]:
    """The voxels within a surface, and the centre of the first."""
    reader, grid, points, enclosed = vtkSTLReader(), vtkPolyData(), vtkPoints(), vtkSelectEnclosedPoints()
    reader.SetFileName(path)
    reader.Update()
    low, high = np.reshape(reader.GetOutput().GetBounds(), (3, 2)).T
    origin, shape = low - 4 * voxel, ((high - low) / voxel + 9).astype(int)
    points.SetData(numpy_to_vtk(origin + voxel * np.indices(shape).reshape(3, -1).T, deep=True))
    grid.SetPoints(points)
    enclosed.SetInputData(grid)
    enclosed.SetSurfaceData(reader.GetOutput())
    enclosed.Update()
    return field(enclosed.GetOutput(), "SelectedPoints").reshape(shape) > 0, origin


def potential_flow(mask: NDArray[np.bool_]) -> Array:
    """Along the vessels: down the slope of the heat that enters at their farthest end, and is lost everywhere."""
    numbers, count = np.cumsum(mask).reshape(mask.shape) - 1, int(mask.sum())
    pairs = np.hstack(
        [[part[mask & np.roll(mask, 1, axis)] for part in (numbers, np.roll(numbers, 1, axis))] for axis in range(3)]
    )
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    graph, source = (links + links.T).tocsr(), np.zeros(count)
    distances = sparse.csgraph.dijkstra(graph, indices=numbers.flat[ndimage.distance_transform_edt(mask).argmax()])
    source[distances.argmax()] = 1
    heat = np.zeros(mask.shape)
    heat[mask] = cg(
        sparse.csgraph.laplacian(graph) + 1e-4 * sparse.eye_array(count), source, rtol=1e-10, maxiter=20000
    )[0]
    steps = [(np.roll(heat, 1, axis) - heat) * (mask & np.roll(mask, 1, axis)) for axis in range(3)]
    slope = np.stack([step + np.roll(step, -1, axis) for axis, step in enumerate(steps)], axis=-1)
    return np.asarray(0.3 * slope / (np.linalg.norm(slope, axis=-1, keepdims=True) + 1e-300))


def main(folder: Path) -> None:
    if len(sys.argv) < 4:
        raise SystemExit(__doc__)
    surface, voxel, peer = sys.argv[1], float(sys.argv[2]), sys.argv[3]
    program = sys.argv[4] if len(sys.argv) > 4 else str(ROOT / "target/release/lumenfit")
    mask, origin = voxelised(surface, voxel)
    np.save(folder / "mask.npy", mask.astype(float))
    np.save(folder / "velocity.npy", potential_flow(mask) + np.random.default_rng(0).normal(0, 0.02, (*mask.shape, 3)))
    (folder / "case.toml").write_text(CASE.format(voxel=voxel, origin=origin.tolist()))
    found = json.loads(subprocess.check_output([program, "inspect", folder / "case.toml", "--out", folder, "--json"]))
    ends = [part for port in found["flow"]["ports"] for part in port["centre"]]
    output = subprocess.check_output([peer, "-c", PEER, surface, json.dumps(ends), str(voxel / 10)], text=True)
    lines = load(folder / "centrelines.vtp")
    ours = vtk_to_numpy(lines.GetPoints().GetData())[field(lines, "fitted").ravel() > 0]
    distances = KDTree(json.loads(output[output.index("[[") : output.rindex("]]") + 2])).query(ours)[0] / voxel
    print(
        f"{len(ends) // 3} ports, a median radius of {np.median(field(lines, 'radius')) / voxel:.1f} voxels. From vmtk's, in voxels:"
    )
    print(
        f"median {np.median(distances):.2f}, mean {distances.mean():.2f}, 95% within {np.quantile(distances, 0.95):.2f}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
