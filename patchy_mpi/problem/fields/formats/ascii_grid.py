"""ESRI ASCII grids, read whole. Not through GDAL, which takes "nan", "NA" and a lost last number for 0."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.formats.access import as_text, require_no_name
from patchy_mpi.problem.fields.variables import Label, Variable

HEADER_LINE = re.compile(r"\s*(ncols|nrows|[xy]llc(?:orner|enter)|cellsize|d[xy]|nodata_value)\s+(\S+)", re.I)
WORDS_FOR_MISSING = ("na", "null", "*")
WKT = re.compile(r"\s*[A-Z_]+\[")


def variable_in(file: Path, name: str | None) -> Variable:
    require_no_name(file, name)
    # Some programs write decimal commas.
    lines = as_text(file.read_bytes()).lower().replace(",", ".").splitlines()
    top = list(itertools.takewhile(lambda line: HEADER_LINE.match(line) or not line.strip(), lines))
    header = {match[1]: match[2] for match in map(HEADER_LINE.match, top) if match}
    (left, width, columns), (bottom, height, rows) = _axis(file, header, "x"), _axis(file, header, "y")
    numbers = _numbers(file, lines, len(top), header.get("nodata_value", "nan"))
    if len(numbers) != rows * columns:
        raise InputError(
            f"The data file {file} is truncated, damaged or unreadable: it holds {len(numbers)} numbers, but "
            f"its header promises {rows} rows of {columns}"
        )
    samples, upper = numbers.reshape(rows, columns).T, bottom + rows * height
    x, y = left + width * (np.arange(columns) + 0.5), upper - height * (np.arange(rows) + 0.5)
    return Variable(
        file.name,
        ("x", "y"),
        samples.shape,
        samples.__getitem__,
        labels=(Label("x", 0, x), Label("y", 1, y)),
        crs=_reference_system(file.with_suffix(".prj")),
        transform=(left, width, 0.0, upper, 0.0, -height),
    )


def _axis(file: Path, header: dict[str, str], letter: str) -> tuple[float, float, int]:
    """The lower rim, the pixels' size and their number."""

    def entry(*keys: str) -> float:
        given = next((header[key] for key in keys if key in header), None)
        try:
            if given is not None and math.isfinite(number := float(given)):
                return number
        except ValueError:
            pass
        raise InputError(f"The header of {file} needs a number for {keys[0]}, got {given or 'none'}")

    size, count = entry("cellsize", f"d{letter}"), entry("ncols" if letter == "x" else "nrows")
    if size <= 0 or count < 1:
        raise InputError(f"The header of {file} needs a positive cellsize, ncols and nrows")
    start = entry(f"{letter}llcorner", f"{letter}llcenter")
    return start - (0 if f"{letter}llcorner" in header else size / 2), size, int(count)


def _numbers(file: Path, lines: list[str], first: int, marker: str) -> Floats:
    """All from line `first` on, however they are broken into lines, with NaN for missing ones."""
    missing, parts = {marker, *WORDS_FOR_MISSING}, [np.zeros(0)]
    for number, line in enumerate(lines[first:], first + 1):
        try:
            parts.append(np.array(["nan" if word in missing else word for word in line.split()], np.float64))
        except ValueError as error:
            raise InputError(f"Line {number} of {file} holds more than numbers: {str(error)[:80]}") from None
    numbers = np.concatenate(parts)
    if re.fullmatch(r"[-+]?\d[\d.]*(e[-+]?\d+)?", marker):
        # The header and the rows may give the same marker to different numbers of digits.
        numbers[np.isclose(numbers, float(marker), rtol=float(np.finfo(np.float32).eps), atol=0)] = np.nan
    return numbers


def _reference_system(sidecar: Path) -> str | None:
    text = as_text(sidecar.read_bytes()).strip() if sidecar.is_file() else ""
    return text if WKT.match(text) else None
