"""The tables of measurements, as records that `pandas.DataFrame` takes."""

import csv
import io
import json
import os

from . import _native
from ._errors import InputError
from ._keys import Path
from .types import Summary

Records = list[dict[str, str | float | None]]
_TEXTS = ["subject", "name", "kind"]


def records_of(table: bytes | None) -> Records:
    def value(column: str, cell: str) -> str | float | None:
        if column in _TEXTS:
            # The file guards text that a spreadsheet would take for a formula.
            return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(tuple("=+-@")) else cell
        return float(cell) if cell else None

    rows = csv.DictReader(io.StringIO((table or b"").decode(), newline=""))
    return [{column: value(column, cell) for column, cell in row.items()} for row in rows]


def cohort(folder: Path) -> Records:
    """The rows of the `cohort.csv` that `lumenfit batch` has written to a folder."""
    path = os.path.join(folder, "cohort.csv")
    try:
        with open(path, "rb") as file:
            return records_of(file.read())
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path}: this is no cohort's table: {error}. Name the --out folder of a batch.") from None


class Measured:
    """What has been measured of a finished reconstruction."""

    summary: Summary
    """The result's summary, with the new `planes` and `measurements`."""
    records: Records
    """The rows of `measurements.csv`."""

    def __init__(self, measured: _native.Measured) -> None:
        self._measured = measured
        self.summary = json.loads(measured.file("summary.json") or b"{}")
        self.records = records_of(measured.file("measurements.csv"))

    def write(self, folder: Path, *, overwrite: bool = False) -> None:
        """Writes the files that `lumenfit measure` would."""
        try:
            self._measured.write(folder, overwrite)
        except InputError as error:
            raise InputError(str(error).replace("--overwrite", "overwrite=True")) from None

    def __repr__(self) -> str:
        return self._measured.text().rstrip()
