"""Telling whether a problem is still the one that a result or a checkpoint was made for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from patchy_mpi.native.capture import Capture
from patchy_mpi.native.references import Digest
from patchy_mpi.problem.controls import Controls, samples
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.fields.field import field_digest
from patchy_mpi.problem.placements import undigested
from patchy_mpi.problem.regions import defining_data

CAPTURED, UNVERIFIABLE = "code:", "unverifiable:"
"""How the digest of a part with functions begins. The first release wrote a plain `Digest` there too."""


def fingerprint(problem: Problem) -> dict[str, str]:
    """A digest of each part of the problem, to tell later which part has changed."""
    return {name: _digest(part) for name, part in _parts(problem).items()} | _fields(problem)


def comparable_fingerprint(
    problem: Problem, stored: Mapping[str, str], only_code: bool = False
) -> dict[str, str]:
    """As `fingerprint`, but each part is digested in the way that it was for `stored`."""
    digests = {} if only_code else _fields(problem)
    if "coordinates" not in stored:  # the first release ignored them
        digests.pop("coordinates", None)
    for name, part in _parts(problem).items():
        is_unused_novelty = part is None and name not in stored
        if _functions_in(part) or not (only_code or is_unused_novelty):
            is_plain = not stored.get(name, "").startswith((CAPTURED, UNVERIFIABLE))
            digests[name] = _plain_digest(part) if is_plain else _digest(part)
    return digests


def parts_with_code(problem: Problem) -> list[str]:
    return [name for name, part in _parts(problem).items() if _functions_in(part)]


def unverifiable_parts(problem: Problem, stored: Mapping[str, str]) -> list[str]:
    """The parts that may have changed even if their digests are those `stored`."""
    return [name for name, part in _parts(problem).items() if not _proves(stored.get(name, ""), part)]


def _proves(digest: str, part: Any) -> bool:
    if digest.startswith((CAPTURED, UNVERIFIABLE)):
        return digest.startswith(CAPTURED)
    return not _functions_in(part) or Digest(part).complete


def _parts(problem: Problem) -> dict[str, Any]:
    return {
        "domain": vars(problem.domain),
        "dynamics": problem.dynamics,
        "controls": _set_data(problem.controls),
        "disturbances": None if problem.disturbances is None else _set_data(problem.disturbances),
        "target": (defining_data(problem.target), problem.target_value),
        "terminal_value": problem.terminal_value,
        "obstacles": defining_data(problem.obstacles),
        "running_cost": problem.running_cost,
        "discount": problem.discount,
    }


def _set_data(controls: Controls) -> tuple[Any, ...]:
    return samples(controls), isinstance(controls, np.ndarray)


def _fields(problem: Problem) -> dict[str, str]:
    return {
        "fields": _plain_digest([field_digest(field) for field in problem.fields]),
        "coordinates": _plain_digest(undigested(problem)),
    }


def _plain_digest(part: Any) -> str:
    return str(Digest(part))[:24]


def _digest(part: Any) -> str:
    if not (functions := _functions_in(part)):
        return _plain_digest(part)
    capture = Capture(*functions)
    kind = UNVERIFIABLE if capture.unknown else CAPTURED
    return kind + _plain_digest((_without_functions(part), capture.whole_digest))


def _functions_in(item: Any) -> list[Any]:
    if isinstance(item, list | tuple | dict):
        members = item.values() if isinstance(item, dict) else item
        return [function for member in members for function in _functions_in(member)]
    return [item] if callable(item) else []


def _without_functions(item: Any) -> Any:
    if isinstance(item, dict):
        return {name: _without_functions(member) for name, member in item.items()}
    if isinstance(item, list | tuple):
        return [_without_functions(member) for member in item]
    return "function" if callable(item) else item
