"""The --at option."""

import argparse

from patchy_mpi.errors import InputError


def add_at_option(parser: argparse.ArgumentParser, most_axes: int) -> None:
    text = (
        "slice at the node nearest to this coordinate; may be repeated (default: the first time, and the "
        f"middle of every axis after the first {most_axes} free ones)"
    )
    parser.add_argument("--at", action="append", default=[], metavar="AXIS=VALUE", help=text)


def read_slice(assignments: list[str]) -> dict[str, float]:
    coordinates = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.rpartition("="))
        if name in coordinates:
            raise InputError(f"--at gives the axis '{name}' twice")
        try:
            coordinates[name] = float(text if name else "")
        except ValueError:
            raise InputError(f"--at takes AXIS=NUMBER, like x3=0.5; got '{assignment}'") from None
    return coordinates
