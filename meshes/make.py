#!/usr/bin/env python3
"""Write the surfaces in this folder, in millimetres.

meshes/make.py        (pip install -r validation/requirements.txt)
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

Array = NDArray[np.float64]
FOLDER = Path(__file__).resolve().parent


def write_binary(name: str, triangles: Array) -> None:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    records = np.zeros(len(triangles), dtype=[("normal", "<f4", 3), ("vertices", "<f4", (3, 3)), ("unused", "<u2")])
    records["normal"], records["vertices"] = normals, triangles
    header = f"lumenfit {name}, mm".encode().ljust(80) + len(triangles).to_bytes(4, "little")
    (FOLDER / f"{name}.stl").write_bytes(header + records.tobytes())


def write_ascii(name: str, triangles: Array) -> None:
    lines = [f"solid {name}"]
    for a, b, c in triangles:
        normal = np.cross(b - a, c - a)
        lines += ["facet normal {:.5f} {:.5f} {:.5f}".format(*normal / np.linalg.norm(normal)), " outer loop"]
        lines += ["  vertex {:.6f} {:.6f} {:.6f}".format(*vertex) for vertex in (a, b, c)]
        lines += [" endloop", "endfacet"]
    (FOLDER / f"{name}.stl").write_text("\n".join([*lines, f"endsolid {name}", ""]))


def revolve(heights: Array, radii: Array, sides: int) -> Array:
    """A surface around the z axis. A radius of zero closes it."""
    angles = 2 * np.pi * (np.arange(sides + 1) % sides) / sides
    x, y = np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles))
    rings = np.stack([x, y, np.broadcast_to(heights[:, None], x.shape)], axis=-1)
    a, b, c, d = rings[:-1, :-1], rings[:-1, 1:], rings[1:, 1:], rings[1:, :-1]
    lower, upper = np.stack([a, b, c], axis=2)[radii[:-1] > 0], np.stack([a, c, d], axis=2)[radii[1:] > 0]
    return np.concatenate([lower, upper]).reshape(-1, 3, 3)


def tube(points: Array, path: Array) -> Array:
    """The signed distance to a tube along the rows (x, y, z, radius) of `path`."""
    distance = np.full(len(points), np.inf)
    for start, step in zip(path, np.diff(path, axis=0), strict=False):
        along = np.clip((points - start[:3]) @ step[:3] / (step[:3] @ step[:3]), 0, 1)
        nearest = start + along[:, None] * step
        distance = np.minimum(distance, np.linalg.norm(points - nearest[:, :3], axis=1) - nearest[:, 3])
    return distance


def curve(function: Callable[[Array], list[Array | float]], start: float, end: float) -> Array:
    return np.column_stack(np.broadcast_arrays(*function(np.linspace(start, end, 80))))


def contour(paths: list[Array], low: list[float], high: list[float], spacing: float, fillet: float) -> Array:
    """The tubes' smooth union within a box. It is open where they leave."""
    axes = [np.linspace(a, b, round((b - a) / spacing) + 1) for a, b in zip(low, high, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).transpose(2, 1, 0, 3).reshape(-1, 3)
    distance = tube(points, paths[0])
    for path in paths[1:]:
        other = tube(points, path)
        distance = np.minimum(distance, other) - np.maximum(fillet - abs(distance - other), 0) ** 2 / (4 * fillet)
    image = vtkImageData()
    image.SetDimensions([len(axis) for axis in axes])
    image.SetOrigin(low)
    image.SetSpacing([axis[1] - axis[0] for axis in axes])
    image.GetPointData().SetScalars(numpy_to_vtk(-distance, deep=True))
    marcher = vtkFlyingEdges3D()
    marcher.SetInputData(image)
    marcher.SetValue(0, 0.0)
    marcher.Update()
    surface = marcher.GetOutput()
    corners = vtk_to_numpy(surface.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return np.asarray(vtk_to_numpy(surface.GetPoints().GetData())[corners], dtype=float)


def bifurcation() -> Array:
    def daughter(offset: float, radius: float) -> Array:
        def bend(z: Array) -> Array:
            return np.asarray((1 - np.cos(np.pi * np.clip((z - 8) / 18, 0, 1))) / 2)

        return curve(lambda z: [offset * bend(z), 0.0, z, 2.6 + (radius - 2.6) * bend(z)], 10, 36)

    trunk = np.array([[0, 0, -5, 3], [0, 0, 11, 3]], dtype=float)
    return contour([trunk, daughter(4.5, 2.4), daughter(-4.0, 1.9)], [-7.1, -4.1, 0], [8.1, 4.1, 30], 0.45, 1.0)


def arch() -> Array:
    bow = curve(lambda t: [-16 * np.cos(t), 1.5 * (1 - np.cos(t)), 12 + 16 * np.sin(t), 6.5 - t / np.pi], 0, np.pi)
    aorta = np.vstack([[-16, 0, -8, 6.5], bow, [16, 3, -8, 5.5]])
    branches = [
        np.array([[-8, 0.7, 26, 2.9], [-12, 0.0, 50, 2.7]]),
        np.array([[-0.5, 1.5, 28, 2.0], [-1, 1.5, 50, 1.9]]),
        np.array([[6, 2.0, 27, 2.3], [9, 3.0, 50, 2.1]]),
    ]
    return contour([aorta, *branches], [-24.1, -8.1, 0], [23.1, 10.1, 44], 0.75, 2.0)


def tree() -> Array:
    """Radii from 6 mm down to 1 mm."""

    def branch(start: list[float], end: list[float]) -> Array:
        """From a place and radius to others, and then straight up."""
        return np.array([start, end, [end[0], end[1], 40, end[3]]], dtype=float)

    paths = [
        np.array([[0, 0, -8, 6], [0, 0, 6, 6]], dtype=float),
        branch([0, 0, 6, 5.5], [3.5, 0, 20, 4.2]),
        branch([-2, 0, 6, 3], [-8, 0, 16, 2.4]),
        branch([-7, 0, 14, 1.1], [-14, 0, 20, 1]),
        branch([4, 0, 9, 1.2], [12, 0, 16, 1]),
    ]
    return contour(paths, [-16.1, -7.1, 0], [14.1, 7.1, 26], 0.35, 0.8)


def main() -> None:
    write_ascii("pipe", revolve(np.array([0.0, 0, 30, 30]), np.array([0.0, 3, 3, 0]), 96))
    heights = np.concatenate([[0], np.linspace(6, 18, 41), [42]])
    throat = (1 + np.cos(np.pi * np.clip((heights - 12) / 6, -1, 1))) / 2
    write_binary("stenosis", revolve(heights, 3 - 1.2 * throat, 64))
    write_binary("bifurcation", bifurcation())
    write_binary("arch", arch())
    write_binary("tree", tree())


if __name__ == "__main__":
    main()
