#!/usr/bin/env python3
"""Writes configs/cine/phase.nii: Womersley flow in an artery, beside a vein with steady flow, at a VENC of 60 cm/s."""

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import jv

DIMS, FRAMES, PIXEL, PERIOD, VENC, VISCOSITY, NOISE = (44, 32), 16, 0.5e-3, 0.9, 0.6, 3.3e-6, 0.03
# The centre in pixels, the radius in m, and the mean velocity of each harmonic in m/s.
VESSELS: list[tuple[tuple[float, float], float, list[complex]]] = [
    ((13.3, 15.6), 3.0e-3, [0.2, -0.1j, -0.05 - 0.02j, 0.025j]),
    ((29.6, 14.2), 3.6e-3, [-0.12]),
]


def velocity(x: NDArray[np.float64], y: NDArray[np.float64], frame: int) -> NDArray[np.float64]:
    total = np.zeros_like(x)
    for (i, j), radius, means in VESSELS:
        s = np.minimum(np.hypot(x - i, y - j) * PIXEL / radius, 1)
        for k, mean in enumerate(means):
            w = 1j**1.5 * radius * np.sqrt(2 * np.pi * k / PERIOD / VISCOSITY)
            profile = (jv(0, w) - jv(0, w * s)) / (jv(0, w) - 2 * jv(1, w) / w) if k else 2 * (1 - s * s)
            total += np.real(mean * profile * np.exp(2j * np.pi * k * frame / FRAMES))
    return total


def main() -> None:
    x, y = np.meshgrid(*((np.arange(5 * count) - 2) / 5 for count in DIMS))
    means = np.array([velocity(x, y, k).reshape(DIMS[1], 5, DIMS[0], 5).mean((1, 3)) for k in range(FRAMES)])
    noisy = means + np.random.default_rng(1).normal(0, NOISE, means.shape)
    phase = (np.round(noisy / VENC * 4096) + 4096) % 8192 - 4096
    header = bytearray(352)
    struct.pack_into("<i", header, 0, 348)
    struct.pack_into("<8h", header, 40, 4, *DIMS, 1, FRAMES, 1, 1, 1)
    struct.pack_into("<2h", header, 70, 4, 16)
    struct.pack_into("<5f", header, 76, 1, PIXEL * 1e3, PIXEL * 1e3, 5, PERIOD / FRAMES)
    struct.pack_into("<f", header, 108, 352)
    header[123], header[344:347] = 10, b"n+1"
    (Path(__file__).parents[1] / "configs/cine/phase.nii").write_bytes(header + phase.astype("<i2").tobytes())


if __name__ == "__main__":
    main()
