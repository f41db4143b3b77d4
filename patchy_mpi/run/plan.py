"""From the user's options to a plan. Nothing below this reads the options."""

import numpy as np

from patchy_mpi.iteration.subproblem import Iteration
from patchy_mpi.patches.coarse_size import middle_shape
from patchy_mpi.patches.paper.variants import with_variants
from patchy_mpi.patches.plan import Plan
from patchy_mpi.patches.similar_grids import similar_shape
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid
from patchy_mpi.run.settings import Settings


def make_plan(settings: Settings, problem: Problem) -> Plan:
    """For settings that are complete."""
    between = np.geomspace(settings.coarse, settings.grid, settings.levels)[1:-1]
    middle = middle_shape(settings.grid, settings.coarse)
    plan = Plan(
        grid=settings.grid,
        coarse=settings.coarse,
        between=tuple(tuple(int(n) for n in np.round(shape)) for shape in between),
        middle=middle and similar_shape(Grid(problem.domain, settings.grid), middle, problem.target),
        patches=settings.patches,
        overlap=None if settings.overlap == "auto" else int(settings.overlap),
        iteration=Iteration(settings.max_iterations, settings.order, settings.threads, finest=settings.grid),
        exchanges=settings.exact,
        tol=settings.tol,
        is_refined=settings.scheme == "refined",
        stores_control=settings.save_control,
    )
    return with_variants(
        plan,
        problem.controls,
        ao1=settings.ao1,
        ao2=settings.ao2,
        ao3=settings.ao3,
        method=settings.method,
        colouring=settings.colouring,
        boundary=settings.boundary,
    )
