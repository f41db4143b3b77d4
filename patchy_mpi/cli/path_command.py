"""patchy-mpi path"""

import argparse
import contextlib
import csv
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from patchy_mpi.arrays import point_text
from patchy_mpi.cli.parameters import add_set_option, read_parameters
from patchy_mpi.errors import InputError
from patchy_mpi.results.solution import load
from patchy_mpi.results.trajectory import Trajectory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take "-1,-1" for an option, because it is not one number.
    parser._negative_number_matcher = re.compile(r"^-\.?\d")
    parser.add_argument("file", metavar="FILE", help="a result file")
    parser.add_argument(
        "--start",
        action="append",
        required=True,
        metavar="X1,X2",
        help="where a path begins; may be repeated",
    )
    parser.add_argument("--problem", metavar="PROBLEM", help="the .py file that was solved; it is run")
    add_set_option(parser)
    parser.add_argument("-o", "--output", metavar="CSV", help="the file to write (default: standard output)")
    parser.add_argument("--force", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    if output and os.path.exists(output):
        if os.path.exists(arguments.file) and os.path.samefile(output, arguments.file):
            raise InputError(f"{output} is the result file itself; choose another name")
        if not arguments.force:
            raise InputError(f"{output} exists; add --force to replace it")
    # What a problem file prints must not end up inside the CSV.
    with (
        contextlib.redirect_stdout(sys.stderr),
        warnings.catch_warnings(record=True) as caught,
        load(arguments.file, arguments.problem, read_parameters(arguments.set)) as solution,
    ):
        names = solution.domain.names
        paths = solution.trajectory([_read_start(text, names) for text in arguments.start])
    if output:
        try:
            with open(output, "w", newline="", encoding="utf-8") as file:
                _write(file, paths, names)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"cannot write {output}: {error.strerror}") from None
    else:
        _write(sys.stdout, paths, names)
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"patchy-mpi: warning: {text}", file=sys.stderr)
    for number, path in enumerate(paths):
        outcome = "reaches" if path.reached else "does not reach"
        print(
            f"path {number} from {point_text(path.states[0])} {outcome} the target: "
            f"time {path.times[-1]:.6g}, cost {path.cost:.6g}",
            file=sys.stderr,
        )


def _read_start(text: str, names: Sequence[str]) -> list[float]:
    try:
        start = [float(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        start = []
    if len(start) != len(names):
        raise InputError(f"--start takes {len(names)} number(s), as {','.join(names)}; got '{text}'")
    return start


def _write(file: TextIO, paths: list[Trajectory], names: Sequence[str]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    controls = [f"a{number + 1}" for number in range(paths[0].controls.shape[1])]
    writer.writerow(["path", "time", *names, *controls, "cost", "reached"])
    for number, path in enumerate(paths):
        for row in np.column_stack([path.times, path.states, path.controls]).tolist():
            writer.writerow([number, *row, path.cost, int(path.reached)])
