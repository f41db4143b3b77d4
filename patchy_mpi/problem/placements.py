"""The gridded data of a problem, fields and masks alike, and where it lies in the domain."""

from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import confine
from patchy_mpi.problem.fields.field import field_placement, sample_field
from patchy_mpi.problem.fields.layout import Placement
from patchy_mpi.problem.fields.mask import placements_in


def field_placements(problem: Problem) -> list[Placement]:
    return [field_placement(field, problem.domain) for field in problem.fields]


def placements(problem: Problem) -> list[Placement]:
    """Of the fields, then of the masks in the obstacles and in the target."""
    masks = (placements_in(region, problem.domain) for region in (problem.obstacles, problem.target))
    return sum(masks, field_placements(problem))


def fields_at(problem: Problem, points: Floats) -> Floats:
    """(n, fields) at the nearest points of the domain; NaN where data is missing."""
    values = np.empty((len(points), len(problem.fields)))
    inside = confine(problem.domain, points) if problem.fields else points
    for number, field in enumerate(problem.fields):
        values[:, number] = sample_field(field, problem.domain, inside, problem.obstacles)
    return values


def undigested(problem: Problem) -> list[Any]:
    """What decides how the data is read, but is in no field's or region's digest. Usually empty."""
    found = (placement.undigested for placement in placements(problem))
    return [(number, entry) for number, entry in enumerate(found) if entry is not None]
