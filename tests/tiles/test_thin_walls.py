"""Walls in the data block on any grid, however it steps over them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchy_mpi as pm
from gridded import nodes, quick, tolled
from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.problem.fields.field import Field
from patchy_mpi.tiles.thin_walls import ThinWalls

pytestmark = pytest.mark.filterwarnings("ignore:the grid .* steps over")
DOMAIN, GOAL = Domain([0, 0], [120, 120]), pm.Ball([15, 15], 5)
ACROSS, UP = np.indices((121, 121))


def walled(wall, kind, domain=DOMAIN):
    if kind == "mask":
        return tolled(domain, [Field(np.ones((2, 2)))], GOAL, obstacles=pm.Mask(wall))
    return tolled(domain, [Field(np.where(wall, np.nan, 1))], GOAL)


@settings(quick, max_examples=20)
@given(
    st.floats(0, np.pi / 2), st.integers(12, 130), st.integers(12, 130), st.sampled_from(["mask", "missing"])
)
def test_no_line_of_pixels_leaks(angle, columns, rows, kind):
    normal = np.array([np.cos(angle), np.sin(angle)])
    height = ((ACROSS - 61) * normal[0] + (UP - 61) * normal[1]) / normal.max()
    solution = pm.solve(walled(np.round(height) == 0, kind), grid=(columns, rows))
    assert np.isinf(solution.value([110, 110])) and np.isfinite(solution.value([35, 35]))


@pytest.mark.parametrize("kind", ["mask", "missing"])
@pytest.mark.parametrize("nodes_across", [21, 31, 41, 61])
def test_a_line_halfway_between_nodes_or_at_a_periodic_seam(kind, nodes_across):
    cylinder, wall = Domain([0, 0], [120, 120], periodic=[0]), np.isin(ACROSS, [63, 119])[:-1]
    solution = pm.solve(walled(wall, kind, cylinder), grid=(nodes_across - 1, 21), patches=3)
    assert np.isinf(solution.value([90, 15])) and np.isfinite(solution.value([50, 15]))


@pytest.mark.parametrize("kind", ["mask", "missing"])
def test_a_door_stays_open_and_a_thick_wall_grows_no_thicker(kind):
    solution = pm.solve(walled((ACROSS == 61) & (abs(UP - 60) > 10), kind), grid=25)
    assert solution.value([105, 105]) == pytest.approx(90 * 2**0.5 - 5, rel=0.04)
    grid = Grid(DOMAIN, (25, 25))
    beside = nodes([55.0, 60.0, 80.0, 85.0], grid.axes[1])
    assert not ThinWalls(walled(abs(ACROSS - 70) < 10, kind), grid).block(beside).any()


@pytest.mark.parametrize("kind", ["mask", "missing"])
def test_nothing_is_looked_for_on_the_datas_own_grid(kind):
    assert not ThinWalls(walled(ACROSS == 61, kind), Grid(DOMAIN, (121, 121)))
