"""What the commands that follow paths through a result have in common."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Iterator

from patchy_mpi.cli.parameters import add_set_option, read_parameters
from patchy_mpi.errors import InputError
from patchy_mpi.results.solution import Solution, load


def add_query_arguments(parser: argparse.ArgumentParser, needs_start: bool) -> None:
    # argparse would take "-1,-1" for an option, because it is not one number.
    parser._negative_number_matcher = re.compile(r"^-\.?\d")
    parser.add_argument("file", metavar="FILE", help="a result file")
    text = "where a trajectory begins; may be repeated"
    parser.add_argument(
        "--start", action="append", default=[], required=needs_start, metavar="X1,X2", help=text
    )
    parser.add_argument("--problem", metavar="PROBLEM", help="the .py file that was solved; it is run")
    add_set_option(parser)
    parser.add_argument("--force", action="store_true", help="replace an existing file")


@contextlib.contextmanager
def queried(arguments: argparse.Namespace) -> Iterator[tuple[Solution, list[list[float]]]]:
    """The loaded result and the starts. Warnings are printed afterwards, each once."""
    # What a problem file prints must not end up in the command's own output.
    with (
        contextlib.redirect_stdout(sys.stderr),
        warnings.catch_warnings(record=True) as caught,
        load(arguments.file, arguments.problem, read_parameters(arguments.set)) as solution,
    ):
        yield solution, [_read_start(text, solution.domain.names) for text in arguments.start]
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"patchy-mpi: warning: {text}", file=sys.stderr)


def _read_start(text: str, names: tuple[str, ...]) -> list[float]:
    try:
        start = [float(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        start = []
    if len(start) != len(names):
        raise InputError(f"--start takes {len(names)} number(s), as {','.join(names)}; got '{text}'")
    return start
