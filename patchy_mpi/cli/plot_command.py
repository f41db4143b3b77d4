"""patchy-mpi plot"""

import argparse
import re
import sys
import warnings
from pathlib import Path

from patchy_mpi.cli.parameters import add_set_option, read_parameters
from patchy_mpi.cli.path_command import _read_start
from patchy_mpi.cli.slices import add_at_option, read_slice
from patchy_mpi.errors import InputError
from patchy_mpi.results.derived_files import written_whole
from patchy_mpi.results.plots import DEFAULT_LAYERS, LAYERS, draw, import_matplotlib
from patchy_mpi.results.solution import load

FORMATS = ("png", "pdf", "svg", "jpg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take "-1,-1" for an option, because it is not one number.
    parser._negative_number_matcher = re.compile(r"^-\.?\d")
    parser.add_argument("file", metavar="FILE", help="a result file")
    text = f"the picture to write: {', '.join(FORMATS)} (default: FILE's name with .png)"
    parser.add_argument("-o", "--output", metavar="PICTURE", help=text)
    parser.add_argument("--force", action="store_true", help="replace an existing file")
    text = f"some of {', '.join(LAYERS)}, with commas between (default: {','.join(DEFAULT_LAYERS)})"
    parser.add_argument("--show", action="append", metavar="LAYERS", help=text)
    add_at_option(parser, most_axes=2)
    text = "draw the trajectory from here; may be repeated"
    parser.add_argument("--start", action="append", default=[], metavar="X1,X2", help=text)
    parser.add_argument("--problem", metavar="PROBLEM", help="the .py file that was solved; it is run")
    add_set_option(parser)


def run(arguments: argparse.Namespace) -> None:
    source = Path(arguments.file)
    output = arguments.output or str(source.parent / f"{source.stem}.png")
    if (kind := Path(output).suffix[1:].lower()) not in FORMATS:
        raise InputError(f"the picture's name must end in one of .{', .'.join(FORMATS)}; got {output}")
    # A figure made without pyplot needs no display, whatever backend is configured.
    figure = import_matplotlib("figure").Figure(figsize=(6.4, 5.2), layout="constrained")
    with (
        warnings.catch_warnings(record=True) as caught,
        load(arguments.file, arguments.problem, read_parameters(arguments.set)) as solution,
        written_whole(output, arguments.file, arguments.force) as stream,
    ):
        starts = [_read_start(text, solution.domain.names) for text in arguments.start]
        show = ",".join(arguments.show or DEFAULT_LAYERS)
        draw(solution, figure.subplots(), starts=starts, show=show, at=read_slice(arguments.at))
        figure.savefig(stream, format=kind, dpi=150, bbox_inches="tight")
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"patchy-mpi: warning: {text}", file=sys.stderr)
    print(output)
