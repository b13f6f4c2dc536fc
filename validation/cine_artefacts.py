#!/usr/bin/env python3
"""Make cine slices with the artefacts of real scans, reconstruct them, and set the flow beside the pixel sum's.

    validation/cine_artefacts.py [PROGRAM] [--count N] [--first SEED] [--keep FOLDER]

The vessels are those of cine_scans.py. Each scan has one artefact in turn and often a second, at random strengths. The pixel sum is
taken in each frame's true outline, with its wraps undone and no offset removed. The exit status is 1 if the fit's mean error of the flow
rate exceeds the sum's, or if under 85% of the flow rates and areas lie within three standard deviations.
"""

import argparse
import json
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cine_scans import FINE, PIXELS, Vessel, X, Y, acquire, save
from numpy.typing import NDArray
from run import ROOT, Array
from scipy.ndimage import distance_transform_edt, gaussian_filter, shift

ARTEFACTS = [
    "slant",
    "offset",
    "fat",
    "saturation",
    "travel",
    "stent",
    "jet",
    "ghosts",
    "breathing",
    "fold",
    "flat",
    "flap",
    "frame",
]
# These leave the vessel as it is, and so go with any other.
SECOND = ["offset", "saturation", "frame", "ghosts", None, None]
AORTAS = {"jet", "flap", "fold", "offset"}
THICKNESS, LEAST_COVERED = 6.0, 0.85

Signal = NDArray[np.complex128]


@dataclass
class Scene:
    """A vessel in its tissue. Each of `strengths` is from 0.4 to 1, and `direction` is that in which any artefact acts."""

    artery: Vessel
    tissue: Array
    venc: float
    strengths: dict[str, float]
    direction: complex

    def strength(self, name: str) -> float:
        return self.strengths.get(name, 0.0)

    def moved(self, image: Array, distance: float) -> Array:
        step = distance * FINE * self.direction
        return np.asarray(shift(image, [step.real, step.imag], order=1, mode="nearest"))

    def flow(self, phase: float) -> tuple[Array, Array, Array]:
        """The lumen that is measured, all blood, and the velocity through the slice."""
        artery, radius = self.artery, self.artery.radius
        place = ((X - artery.centre[0]) + 1j * (Y - artery.centre[1])) / self.direction
        if flat := self.strength("flat"):
            across = place.imag - 0.06 * flat * place.real**2
            rho = np.hypot(place.real / (1 + 1.2 * flat), across * (1 + 0.7 * flat)) / radius
            return (
                1.0 * (rho < 1),
                1.0 * (rho < 1),
                1.5 * artery.peak * artery.pulse(phase) * np.clip(1 - rho**2, 0, None),
            )
        lumen, velocity = artery.frame(phase)
        if jet := self.strength("jet"):
            core = 0.5 - 0.5 * np.tanh((abs(place - 0.3 * radius) - (0.6 - 0.25 * jet) * radius) / 0.6)
            velocity = velocity * (1.1 * core - 0.04 * jet)
        if flap := self.strength("flap"):
            side = place.real + 0.03 * place.imag**2 + 0.1 * radius
            no_slip = np.tanh(np.clip(abs(side) - 0.3 - 0.4 * flap, 0, None) / 0.7)
            return (
                lumen * (side > 0) * (no_slip > 0),
                lumen * (no_slip > 0),
                velocity * no_slip * np.where(side > 0, 1, 0.25),
            )
        return lumen, lumen, velocity

    def signals(self, phase: float) -> tuple[Signal, Signal]:
        """The encoded signal and the reference."""
        _, blood, velocity = self.flow(phase)
        depth = (distance_transform_edt(blood) - distance_transform_edt(1 - blood)) / FINE
        bright = 1.1 * (1 - 0.7 * self.strength("saturation") * np.exp(-abs(velocity) / (0.3 * self.venc)))
        still = (1 - blood) * self.tissue + 0j
        if stent := self.strength("stent"):
            bright, still = (1 - 0.6 * stent) * bright * (depth > stent), still * (depth < -stent)
        if fat := self.strength("fat"):
            ring = 1.0 * (depth < -0.7) * (depth > -4)
            still = still * (1 - ring) + 0.6 * self.moved(ring, 1.5 * fat) * np.exp(2.5j * self.artery.lags[0])
        turbulence = np.exp(-self.strength("jet") * (3 * FINE * np.hypot(*np.gradient(velocity)) / self.venc) ** 2)
        return still + blood * bright * turbulence * np.exp(1j * np.pi * velocity / self.venc), still + blood * bright


def streaked(scene: Scene, signal: Signal, length: float) -> Signal:
    """The mean of a `signal` over a line of this `length` in pixels."""
    waves = np.fft.fftfreq(PIXELS * FINE, 1 / FINE)
    along = np.add.outer(waves * scene.direction.real, waves * scene.direction.imag)
    return np.fft.ifft2(np.fft.fft2(signal) * np.sinc(length * along))


def scanned(scene: Scene, signal: Signal, travel: float, lines: Array) -> Signal:
    """The `signal` moved by `travel`. Each line of k-space has its own place in the breath, and its own strength of the pulse."""
    waves = np.fft.fftfreq(PIXELS * FINE, 1 / FINE)
    along = np.add.outer(waves * scene.direction.real, waves * scene.direction.imag)
    moves = travel + 1.5 * scene.strength("breathing") * lines[0]
    moving = signal - abs(signal)
    spectrum = np.fft.fft2(signal) + 0.25 * scene.strength("ghosts") * lines[1] * np.fft.fft2(moving)
    return np.fft.ifft2(spectrum * np.exp(-2j * np.pi * along * moves))


def make(folder: Path, seed: int) -> tuple[str, list[float]]:
    """Writes a case. Returns what it is; and its mean flow rate, its mean area and its pixel sum in SI units."""
    random, first = np.random.default_rng(seed), ARTEFACTS[seed % len(ARTEFACTS)]
    names = {name for name in [first, SECOND[random.integers(len(SECOND))]] if name}
    is_aorta = first in AORTAS
    pixel, radius = (1.5, random.uniform(7, 10)) if is_aorta else (0.8, random.uniform(3.2, 4.8))
    frames, venc = int(random.choice([14, 16, 20, 24])), 1.5 if is_aorta else 0.8
    peak = random.choice([-1, 1]) * venc * random.uniform(0.35, 0.55)
    artery = Vessel(24 + random.uniform(-2, 2, 2), radius, peak, is_aorta, random.uniform(size=7))
    texture = gaussian_filter(random.normal(size=X.shape), 2 * FINE, mode="wrap")
    tissue = random.uniform(0.25, 0.5) * np.clip(1 + 0.25 * texture / texture.std(), 0.1, None)
    strengths = {name: random.uniform(0.4, 1) for name in sorted(names)}
    scene = Scene(artery, tissue, venc, strengths, complex(np.exp(6.3j * random.uniform())))
    slant = np.radians(35 * scene.strength("slant"))
    if slant:
        # The section of a round vessel is longer in the direction of its slant.
        artery.lags[3:5] = -np.angle(scene.direction) / 6.3, np.tan(slant / 2) ** 2 / 0.12
    x, y = (X - 24) / 24, (Y - 24) / 24
    terms = np.array([1 + 0 * x, x, y, x * x, x * y, y * y])
    offset = np.tensordot(random.normal(size=6) * np.repeat([0.01, 0.06 * scene.strength("offset")], 3), terms, 1)
    folded = scene.strength("fold") * (y < -0.75) * np.exp(1j * (offset + 0.12))
    lines = np.array(
        [
            np.sin(random.uniform(1, 2) * np.arange(PIXELS * FINE) + random.uniform(0, 6.3)),
            random.normal(size=PIXELS * FINE),
        ]
    )
    noise, images, truth = random.uniform(0.03, 0.06), [], []
    for phase in np.arange(frames) / frames:
        travel = 4 * scene.strength("travel") * np.sin(2 * np.pi * phase)
        pair = [
            scanned(scene, streaked(scene, part, THICKNESS / pixel * np.tan(slant)), travel, lines)
            for part in scene.signals(phase)
        ]
        encoded = acquire(pair[0] * np.exp(1j * offset) + folded, noise, np.ones(1), random)
        reference = acquire(pair[1] + abs(folded), 0, np.ones(1), random)
        images.append([encoded[0], np.angle(np.exp(1j * (encoded[1] - reference[1])))])
        lumen, _, velocity = scene.flow(phase)
        inside = (
            np.roll(scene.moved(lumen, travel), [FINE // 2] * 2, (0, 1))
            .reshape(PIXELS, FINE, PIXELS, FINE)
            .mean((1, 3))
            > 0.5
        )
        unwrapped = (np.sign(peak) * images[-1][1] + 1.2) % (2 * np.pi) - 1.2
        plain = np.sign(peak) * unwrapped[inside].sum() * venc / np.pi * FINE**2
        truth.append([(lumen * velocity).sum(), lumen.sum() * np.cos(slant), plain])
    stack = np.array(images)
    if "frame" in names:
        fault = np.array([[1, 0], [0, 1], [1.5, 1], [1, -1]])[random.integers(4)]
        stack[frames // 2 + 2] *= np.reshape(fault, (2, 1, 1))
    seed_place = artery.centre + 0.5 * radius * ("flap" in names) * np.array(
        [scene.direction.real, scene.direction.imag]
    )
    save(
        folder, stack, [pixel, pixel, THICKNESS], venc, np.round(seed_place).astype(int).tolist() if seed % 2 else None
    )
    return ", ".join(sorted(names, key=lambda name: name != first)), list(
        np.mean(truth, axis=0) * (1e-3 * pixel / FINE) ** 2
    )


def trial(program: str, folder: Path, seed: int) -> tuple[str, list[float]]:
    """A row of the table, and the errors: of the flow rate, the pixel sum and the area, and the first and last in standard deviations."""
    name, (flow, area, plain) = make(folder, seed)
    flags = ["--out", str(folder / "out"), "--overwrite", "--quiet", "--threads=1"]
    subprocess.run([program, "reconstruct", str(folder / "case.toml"), *flags], check=True, stderr=subprocess.PIPE)
    summary = json.loads((folder / "out/summary.json").read_text())
    vessel = summary["vessels"][0]
    errors = [vessel["flow_rate"] / flow - 1, plain / flow - 1, vessel["area"] / area - 1]
    scores = [
        abs(vessel["flow_rate"] - flow) / vessel["flow_rate_std"],
        abs(vessel["area"] - area) / vessel["area_std"],
    ]
    cells = [
        *(f"{error:+.1%}" for error in errors),
        *(f"{score:.1f}" for score in scores),
        len(summary["vessels"]),
        len(summary["doubts"]),
    ]
    return "".join(f"| {cell} " for cell in [seed, name, *cells]) + "|", errors + scores


def main(scratch: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("program", nargs="?", default=str(ROOT / "target/release/lumenfit"))
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, default=scratch)
    options, figures = parser.parse_args(), []
    print(
        "| Seed | Artefacts | Flow rate | Pixel sum | Area | Flow over σ | Area over σ | Vessels | Doubts |\n"
        + 9 * "|---"
        + "|"
    )
    with ThreadPoolExecutor(2) as pool:
        seeds = range(options.first, options.first + options.count)
        for row, errors in pool.map(lambda seed: trial(options.program, options.keep / str(seed), seed), seeds):
            print(row, flush=True)
            figures.append(errors)
    sizes = abs(np.array(figures))
    means, covered = sizes[:, :3].mean(axis=0), (sizes[:, 3:] < 3).mean(axis=0)
    print(
        "| Mean size | |", *(f"{mean:.1%} |" for mean in means), *(f"{share:.0%} under 3 |" for share in covered), "| |"
    )
    return int(means[0] > means[1] or covered.mean() < LEAST_COVERED)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(main(Path(scratch)))
