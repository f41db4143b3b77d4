"""The paper's patches follow the paths also where the coarse grid cannot resolve the problem.

A state constraint shows any patch that does not: its nodes must take long detours.
"""

import dataclasses

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.problem.builtin import eikonal, fan

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")

PAPER_PATCHES = dict(colouring="paper", overlap=0, boundary="constraint")
UNRESOLVED = {
    "line between two coarse columns": fan(),
    "line between two coarse rows": dataclasses.replace(fan(), target=pm.Plane([0, 1])),
    "line beside a coarse column": dataclasses.replace(fan(), target=pm.Plane([1, 0], 0.03)),
    "line, with a discount": dataclasses.replace(fan(), target=pm.Plane([0, 1]), discount=1),
    "points": dataclasses.replace(eikonal(), target=pm.Points([[0.5, 0.3], [-1, 0.7], [0, -1]])),
}


def patchy_error(problem, patches, **options):
    undivided = pm.solve(problem, patches=1, **options).values
    return np.abs(pm.solve(problem, patches=patches, **PAPER_PATCHES, **options).values - undivided)


@pytest.mark.parametrize("scheme", ["paper", "refined"])
@pytest.mark.parametrize("case", UNRESOLVED)
def test_a_target_thinner_than_a_coarse_cell_costs_less_than_a_fine_cell(case, scheme):
    error = patchy_error(UNRESOLVED[case], 8, scheme=scheme, grid=120, coarse=20)
    spacing = 4 / 119
    assert error.mean() < spacing / 3
    # A node that is coloured from across Fan's line of zero speed is off by 10 or more.
    assert error.max() < 1


def test_fan_has_the_papers_error():
    error = patchy_error("fan", 16, scheme="paper", grid=400, coarse=50)
    assert (error.mean(), error.max()) == pytest.approx((1.06e-3, 0.263), rel=0.5)


def test_a_thick_target_in_a_current_is_coloured_as_from_the_fine_grid():
    """Some coarse nodes lie just inside the disc, and paths pass them almost at a tangent."""
    rough, exact = (patchy_error("zermelo", 16, scheme="paper", grid=400, coarse=n) for n in (100, 400))
    assert rough.mean() == pytest.approx(exact.mean(), rel=0.1)
