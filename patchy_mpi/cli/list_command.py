"""patchy-mpi list"""

import argparse
import inspect

from patchy_mpi.arrays import shape_text
from patchy_mpi.problem.builtin import BUILTIN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The parameters in brackets are for --set."


def run(arguments: argparse.Namespace) -> None:
    for name, make in BUILTIN.items():
        problem = make()
        defaults = ", ".join(f"{p.name}={p.default}" for p in inspect.signature(make).parameters.values())
        grid = shape_text([problem.grid] * problem.domain.dim)
        print(f"{name:11}{grid:17}{make.__doc__}" + (f" [{defaults}]" if defaults else ""))
