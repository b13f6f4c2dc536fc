"""Finds the Navier–Stokes flow, and the wall around it, that best explain a flow-MRI or PIV scan.

result = lumenfit.reconstruct(model="slice", velocity=array, voxel="0.5 mm", velocity_unit="m/s")
result.summary["flow_rate"]
"""

import json
import warnings
from collections.abc import Callable
from typing import Any, Unpack

from . import _native
from ._errors import DoubtWarning, Error, InputError, ScanWarning, SolverError
from ._keys import Keys, Path
from ._progress import Progress, shown
from ._results import Fields, Mesh, Result
from ._tables import Measured, cohort
from .types import CaseKeys

__all__ = [
    "DoubtWarning",
    "Error",
    "Fields",
    "InputError",
    "Measured",
    "Mesh",
    "Result",
    "ScanWarning",
    "SolverError",
    "cohort",
    "inspect",
    "measure",
    "reconstruct",
    "simulate",
]
__version__ = _native.VERSION


def _run(solve: Callable[..., _native.Outcome], keys: Keys, threads: int | None, progress: Progress) -> Result:
    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 1024):
        raise InputError(f"threads: {threads!r} is not allowed. Give a whole number from 1 to 1024.")
    with keys.given() as given, shown(progress) as tell:
        result = Result(solve(given, threads or 0, tell))
    for text in result.summary["warnings"]:
        warnings.warn(text, DoubtWarning if text in result.summary.get("doubts", []) else ScanWarning, stacklevel=3)
    return result


def reconstruct(
    case: Path | None = None, *, threads: int | None = None, progress: Progress = None, **keys: Unpack[CaseKeys]
) -> Result:
    """Finds the flow and the wall of a scan.

    Args:
        case: A case file, whose keys the other arguments replace.
        threads: One for each core by default. It does not change the result.
        progress: Whether to show what the run is doing, or a function to tell. A terminal and a notebook show it.
        keys: The keys of a case file, such as `model="planar"`. Those of [scan], [fluid] and [cine] go by their own
            names, such as `velocity`, `voxel`, `viscosity` and `period`. Other sections are dicts, as in
            `wall={"prior": mask}`, or lists of dicts. An image is an array, a nibabel image or a path. Arrays are
            indexed x, y, z, then time, then component, unless `axes` says otherwise. A period selects all frames.

    Raises:
        InputError: If an argument or a file is at fault.
        SolverError: If no flow is found.
    """
    return _run(_native.reconstruct, Keys(case, keys), threads, progress)


def simulate(case: Path | None = None, *, threads: int | None = None, progress: Progress = None, **keys: Any) -> Result:
    """Solves the flow in a given geometry. The arguments are as for `reconstruct`, with a simulation's keys."""
    return _run(_native.simulate, Keys(case, keys, is_scan=False), threads, progress)


def measure(results: Path, planes: Path | None = None, **keys: Any) -> Measured:
    """As `Result.measure`, for the results in a folder."""
    with Keys(planes, keys, is_scan=False).given() as given:
        return Measured(_native.measure(results, given))


def inspect(case: Path | None = None, **keys: Unpack[CaseKeys]) -> dict[str, Any]:
    """What is read of an image file, a DICOM folder or a case, without solving it: grid, units, noise and ports."""
    with Keys(case, keys).given() as given:
        return dict(json.loads(_native.inspect(given)))
