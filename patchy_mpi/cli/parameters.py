"""The --set option."""

import argparse
import ast
from typing import Any

from patchy_mpi.errors import InputError


def add_set_option(parser: argparse.ArgumentParser) -> None:
    text = "give a value to a keyword parameter of the problem; may be repeated"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=text)


def read_parameters(assignments: list[str]) -> dict[str, Any]:
    """Each value is a Python literal, or else text."""
    parameters: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not name:
            raise InputError(f"--set takes NAME=VALUE, got '{assignment}'")
        try:
            parameters[name] = {"true": True, "false": False, "inf": float("inf")}.get(text)
            if parameters[name] is None:
                parameters[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            parameters[name] = text
    return parameters
