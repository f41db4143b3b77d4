"""Matching a result file with the problem that it solves."""

import dataclasses
import platform
import warnings
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from patchy_mpi.errors import AccuracyWarning, InputError
from patchy_mpi.problem.builtin import BUILTIN
from patchy_mpi.problem.controls import resized
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.fingerprint import comparable_fingerprint, parts_with_code, unverifiable_parts
from patchy_mpi.problem.placements import undigested
from patchy_mpi.problem.sources import ProblemSource, find_problem
from patchy_mpi.storage.format import read_grid, read_section
from patchy_mpi.version import __version__


def recorded_builtin(file: h5py.File) -> str | None:
    """Only a name in our own table: anything else in a file could be the path of code to run."""
    name = read_section(file, "problem").get("builtin")
    return name if isinstance(name, str) and name in BUILTIN else None


def rebuild_problem(file: h5py.File, source: ProblemSource, parameters: Mapping[str, Any] | None) -> Problem:
    """`source`, with the recorded parameters (under `parameters`) and the recorded number of controls.

    Raises InputError if that is not the problem that was solved.
    """
    recorded = {} if isinstance(source, Problem) else read_section(file, "problem")["parameters"]
    problem = find_problem(
        source, {name: _tupled(v) for name, v in recorded.items()} | dict(parameters or {})
    )
    if problem.domain != (domain := read_grid(file).domain):
        describe = str if str(problem.domain) != str(domain) else repr
        raise InputError(
            f"{file.filename} was solved on {describe(domain)}, but the problem's domain is "
            f"{describe(problem.domain)}"
        )
    count = read_section(file, "settings")["controls"]
    solved = dataclasses.replace(problem, controls=resized(problem.controls, count)) if count else problem
    stored = read_section(file, "problem")["fingerprint"]
    digests = comparable_fingerprint(problem, stored)
    if count and digests["controls"] != stored["controls"]:
        digests = comparable_fingerprint(solved, stored)
    _compare(file, problem, digests)
    if "coordinates" not in stored and undigested(problem):
        warnings.warn(
            "the result was written by a release that ignored some coordinates or axis names of the "
            "problem's data; solve again",
            AccuracyWarning,
            stacklevel=3,
        )
    if unverifiable := unverifiable_parts(problem, stored):
        warnings.warn(
            f"the problem's {' and '.join(unverifiable)} cannot be checked against the result, since the "
            "code refers to something whose content is hidden; controls and trajectories are wrong if that "
            "has changed",
            AccuracyWarning,
            stacklevel=3,
        )
    return solved


def _tupled(value: Any) -> Any:
    """JSON turns tuples into lists, which compiled functions cannot capture."""
    return tuple(map(_tupled, value)) if isinstance(value, list) else value


def check_code(file: h5py.File, problem: Problem) -> None:
    """Raise InputError if a constant that the problem's functions read has changed since the solve."""
    digests = comparable_fingerprint(problem, read_section(file, "problem")["fingerprint"], only_code=True)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # loading has said it
        _compare(file, problem, digests)


def _compare(file: h5py.File, problem: Problem, digests: dict[str, str]) -> None:
    """Raise InputError if `problem` is not the one solved, and warn if that cannot be known."""
    origin, versions = read_section(file, "problem"), read_section(file, "versions")
    changed = [part for part, digest in digests.items() if origin["fingerprint"].get(part) != digest]
    running = {"python": platform.python_version(), "numpy": np.__version__, "patchy_mpi": __version__}
    others = [f"{name} {versions[name]}" for name, version in running.items() if versions[name] != version]
    # A function's digest covers its bytecode and its libraries' versions.
    unknown = [part for part in changed if others and part in parts_with_code(problem)]
    if certain := [part for part in changed if part not in unknown]:
        given = " ".join(f"{name}={value}" for name, value in origin["parameters"].items())
        raise InputError(
            f"the problem differs in its {' and '.join(certain)} from the one that was solved"
            f"{f' (with {given})' if given else ''}; give that problem, or solve again"
        )
    is_our_code = origin["builtin"] == problem.name is not None and versions["patchy_mpi"] == __version__
    if unknown and not is_our_code:
        warnings.warn(
            f"the result was written with {', '.join(others)}, so the problem's {' and '.join(unknown)} "
            "cannot be checked against it; controls and trajectories are wrong if the code has changed",
            AccuracyWarning,
            stacklevel=4,
        )
