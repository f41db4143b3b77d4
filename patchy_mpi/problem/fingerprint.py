"""Telling whether a problem is still the one that a result or a checkpoint was made for."""

import numpy as np

from patchy_mpi.native.references import Digest
from patchy_mpi.problem.controls import samples
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.fields.field import field_digest
from patchy_mpi.problem.regions import defining_data


def fingerprint(problem: Problem) -> dict[str, str]:
    """A digest of each part of the problem, to tell later which part has changed."""
    controls = problem.controls
    parts = {
        "domain": vars(problem.domain),
        "dynamics": problem.dynamics,
        "controls": (samples(controls), isinstance(controls, np.ndarray)),
        "target": (defining_data(problem.target), problem.target_value),
        "obstacles": defining_data(problem.obstacles),
        "running_cost": problem.running_cost,
        "discount": problem.discount,
        "fields": [field_digest(field) for field in problem.fields],
    }
    return {name: str(Digest(part))[:24] for name, part in parts.items()}
