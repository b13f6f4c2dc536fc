#!/usr/bin/env python3
"""Draw the README's picture, from the results of configs/channel (pip install matplotlib).

validation/picture.py OUT
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from run import ROOT, field, load


def main() -> None:
    voxels = load(Path(sys.argv[1]) / "voxels.vti")
    shape, extent = voxels.GetDimensions()[1::-1], voxels.GetBounds()[:4]
    data, speed = (np.linalg.norm(field(voxels, name), axis=1).reshape(shape) for name in ["data", "velocity"])
    pressure, fraction = (field(voxels, name).reshape(shape) for name in ["pressure", "fluid_fraction"])
    panels = [
        ("Scan", data),
        ("Reconstruction and wall", speed),
        ("Pressure", np.where(fraction > 0.5, pressure, np.nan)),
    ]
    figure, axes = plt.subplots(1, 3, figsize=(11, 1.8), layout="constrained")
    for axis, (title, values) in zip(axes, panels, strict=True):
        is_speed = title != "Pressure"
        limits = (0, speed.max()) if is_speed else np.nanpercentile(values, [0.5, 99.5])
        image = axis.imshow(values, "viridis" if is_speed else "magma", origin="lower", extent=extent, clim=limits)
        figure.colorbar(image, label="m/s" if is_speed else "Pa")
        axis.set(title=title, xticks=[], yticks=[])
    axes[1].contour(fraction, [0.5], colors="white", linewidths=1, extent=extent)
    figure.savefig(ROOT / "docs/channel.png", dpi=90)


if __name__ == "__main__":
    main()
