#!/usr/bin/env python3
"""Simulate the scans of `lumenfit example cycle` and `lumenfit example piv` (pip install -r validation/requirements.txt).

meshes/examples.py [PROGRAM]
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

CONFIGS = Path(__file__).resolve().parents[1] / "configs"


def simulate(program: str, name: str, out: Path, *flags: str) -> Path:
    subprocess.run([program, "simulate", CONFIGS / f"simulations/{name}.toml", "--out", out / name, *flags], check=True)
    return out / name / "scan"


def write_wake(scan: Path) -> None:
    """Benchmark 2D-1 in water, around a cylinder of 10 mm. Its drag is 1.116e-4 N/m."""
    reader, random = vtkXMLImageDataReader(), np.random.default_rng(0)
    reader.SetFileName(str(scan / "truth/voxels.vti"))
    reader.Update()
    image = reader.GetOutput()
    arrays = [vtk_to_numpy(image.GetPointData().GetArray(name)) for name in ["velocity", "fluid_fraction"]]
    window = np.column_stack(arrays).reshape(*image.GetDimensions()[1::-1], 4)[6:35, 5:55]
    y, x = np.indices(window.shape[:2]) + 0.5
    is_solid, is_lost = window[..., 3] < 0.5, random.random(x.shape) < 0.01
    u, v = ((10 * window[..., c] + random.normal(0, 0.1, x.shape)) * ~is_solid for c in range(2))
    table = np.stack([x, y, u, v, is_lost, is_solid], axis=-1)[::-1].reshape(-1, 6)
    np.savetxt(CONFIGS / "wake/vectors.txt", table, "%.4g", "\t", header="x\ty\tu\tv\tflags\tmask")


def main() -> None:
    program = sys.argv[1] if len(sys.argv) > 1 else str(CONFIGS.parent / "target/release/lumenfit")
    with tempfile.TemporaryDirectory() as scratch:
        write_wake(simulate(program, "cylinder-2d", Path(scratch), "--set=scan={voxel=0.01, snr=1}"))
        pulse = simulate(program, "pulse", Path(scratch))
        for name in ["case.toml", "velocity.nii.gz", "magnitude.nii.gz"]:
            shutil.copy(pulse / name, CONFIGS / "pulse")


if __name__ == "__main__":
    main()
