#!/usr/bin/env python3
"""Write the HDF5 files that the tests read, with the real library (pip install h5py)."""

from pathlib import Path

import h5py
import numpy as np

HERE = Path(__file__).parent

i, j, k = np.indices((4, 3, 2))
with h5py.File(HERE / "flownet.h5", "w") as file:
    # Between rows, columns and slices, while the arrays count slices first.
    file["dx"] = np.array([[0.75, 6, 0.5]], "f4")
    for component, name in enumerate("uvw"):
        velocity = (i + 10 * j + 50 * k + 100 * component)[None] / 2048
        file.create_dataset(name, data=velocity, dtype="f4", compression="gzip" if name == "u" else None)
        file[f"venc_{name}"] = np.array([1], "f4")
    file["mag_u"] = np.ones((1, 4, 3, 2), "f4")

with h5py.File(HERE / "rings.h5", "w", libver="latest") as file:
    group = file.create_group("scan")
    group["velocity"] = np.ones((2, 2), "f4")
    for link in "abcdef":
        group[link] = group

with h5py.File(HERE / "matlab-7.3.mat", "w", userblock_size=512) as file:
    signal = np.zeros((3, 4), [("real", "f8"), ("imag", "f8")])
    signal["real"] = (i + 10 * j)[..., 0].T
    signal["imag"] = -signal["real"]
    file["scan/signal"] = signal
    file["title"] = np.array([[72], [105]], "u2")
    file["title"].attrs["MATLAB_class"] = np.bytes_("char")
with open(HERE / "matlab-7.3.mat", "r+b") as raw:
    raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
