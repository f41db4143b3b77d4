import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchy_mpi as pm
from patchy_mpi.patches.similar_grids import similar_shape
from patchy_mpi.problem.domain import Grid
from problems import SQUARE


@pytest.mark.parametrize(
    "target", [None, pm.Points([[0, -1]]), pm.Ball([0], 0.1, axes=[1]) | pm.Box([0, 0], [1, 9])]
)
def test_a_target_on_a_node_stays_on_one(target):
    assert similar_shape(Grid(SQUARE, (401, 401)), (100, 100), target) == (101, 101)
    assert similar_shape(Grid(SQUARE, (800, 800)), (100, 100), pm.Ball([0, 0], 0.5)) == (100, 100)


def test_a_face_stays_as_far_beyond_the_last_node():
    domain = pm.Domain([0], [2])
    (nodes,) = similar_shape(Grid(domain, (617,)), (308,), pm.Box([0], [0.1]))
    assert (nodes - 1) / 20 % 1 == pytest.approx(616 / 20 % 1, abs=0.01)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 3000), st.floats(0, 1), st.floats(0, 1), st.booleans())
def test_the_shape_is_near_the_wanted_one_and_fits_no_worse(nodes, share, place, periodic):
    wanted, domain = max(2, round(nodes * share)), pm.Domain([0], [1], periodic=[0] * periodic)
    (found,) = similar_shape(Grid(domain, (nodes,)), (wanted,), pm.Points([[place]]))
    assert max(2, min(0.9 * wanted, wanted - 1)) <= found <= min(wanted + 1, nodes)
    positions = place * (np.array([nodes, wanted, found]) - (not periodic))
    fine, plain, chosen = np.abs(positions - np.rint(positions))
    assert abs(chosen - fine) <= abs(plain - fine) + 0.126
