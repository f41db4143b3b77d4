"""Hamilton-Jacobi-Bellman equations, solved by the patchy semi-Lagrangian method on one process or many."""

import importlib
from typing import TYPE_CHECKING, Any

from patchy_mpi.errors import AccuracyWarning, InputError, NotConverged, PatchyError, Stopped
from patchy_mpi.version import __version__

if TYPE_CHECKING:
    from patchy_mpi.feedback.trajectory import Trajectory
    from patchy_mpi.problem.controls import ControlBox, Directions
    from patchy_mpi.problem.definition import Problem
    from patchy_mpi.problem.domain import Domain
    from patchy_mpi.problem.fields.field import Field
    from patchy_mpi.problem.fields.mask import Mask
    from patchy_mpi.problem.regions import Region
    from patchy_mpi.problem.shapes import Ball, Boundary, Box, Implicit, Plane, Points
    from patchy_mpi.results.solution import Solution, load
    from patchy_mpi.run.solver import solve

__all__ = [
    "AccuracyWarning",
    "Ball",
    "Boundary",
    "Box",
    "ControlBox",
    "Directions",
    "Domain",
    "Field",
    "Implicit",
    "InputError",
    "Mask",
    "NotConverged",
    "PatchyError",
    "Plane",
    "Points",
    "Problem",
    "Region",
    "Solution",
    "Stopped",
    "Trajectory",
    "__version__",
    "load",
    "solve",
]

# Imported on first use, so that the command can set up signals and thread limits before numpy loads.
_HOMES = {
    "problem.controls": "ControlBox Directions",
    "problem.definition": "Problem",
    "problem.domain": "Domain",
    "problem.fields.field": "Field",
    "problem.fields.mask": "Mask",
    "problem.regions": "Region",
    "problem.shapes": "Ball Boundary Box Implicit Plane Points",
    "results.solution": "Solution load",
    "feedback.trajectory": "Trajectory",
    "run.solver": "solve",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"patchy_mpi.{module}"), name)
    raise AttributeError(f"module 'patchy_mpi' has no attribute '{name}'; it has {', '.join(__all__)}")


def __dir__() -> list[str]:
    return __all__
