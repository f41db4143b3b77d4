"""What a field holds under an obstacle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import patchy_mpi as pm
from gridded import scatter, tolled
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field, sample_field
from patchy_mpi.problem.placements import fields_at

DOMAIN, GOAL = Domain([0, 0], [20, 20]), pm.Ball([3, 10], 1)
ACROSS, UP = np.indices((21, 21))
BLOCK = (abs(ACROSS - 10) <= 2) & (abs(UP - 10) <= 5)
BOX = pm.Box([8, 5], [12, 15])


@pytest.mark.parametrize("grid", [21, 50])
@pytest.mark.parametrize(
    ("obstacles", "marker"),
    [(BOX, -1), (BOX, -9999), (pm.Mask(BLOCK), -1), (pm.Mask(BLOCK), 0), (pm.Mask(BLOCK), 1e30)],
)
def test_a_marker_changes_nothing(obstacles, marker, grid):
    marked, clean = (
        tolled(DOMAIN, [Field(np.where(BLOCK, m, 2))], GOAL, obstacles=obstacles) for m in (marker, 2)
    )
    assert pm.solve(marked, grid=grid).values == pytest.approx(pm.solve(clean, grid=grid).values)


def test_a_door_narrower_than_a_pixel_keeps_its_data():
    obstacles = pm.Mask(BLOCK) - pm.Box([0, 10.2], [20, 10.8])
    problem = tolled(DOMAIN, [Field(np.where(BLOCK, 3, 2))], GOAL, obstacles=obstacles)
    assert fields_at(problem, np.array([[10, 10.5], [7.2, 8]])).ravel().tolist() == [3, 2]


def test_a_negative_cost_in_the_open_is_still_refused():
    problem = tolled(DOMAIN, [Field(np.where(BLOCK | (ACROSS == 17), -1, 2))], GOAL, obstacles=BOX)
    with pytest.raises(InputError, match="running_cost"):
        pm.solve(problem, grid=21)


@pytest.mark.parametrize("offset", [-10, 5])
def test_data_that_goes_on_under_an_obstacle_is_interpolated(offset):
    problem, points = tolled(DOMAIN, [Field(ACROSS + offset)], GOAL, obstacles=BOX), scatter(DOMAIN, 2000)
    assert_allclose(fields_at(problem, points)[:, 0], points[:, 0] + offset)


def test_an_obstacle_counts_only_if_it_covers_the_sample_along_every_other_axis():
    domain, field = Domain([0, 0, 0], [20, 20, 1]), Field(np.where(BLOCK, -2, 2))
    for obstacle, expected in (pm.Box(BOX.lo, BOX.hi, axes=[0, 1]), 2), (pm.Box([8, 5, 0], [12, 15, 0.5]), 0):
        obstacles = obstacle | pm.Ball([0, 0, 0], 1)
        assert sample_field(field, domain, np.array([[7.5, 10, 0.2]]), obstacles).tolist() == [expected]
