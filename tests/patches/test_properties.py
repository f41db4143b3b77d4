import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchy_mpi as pm
from patchy_mpi.patches.colouring import bisect
from patchy_mpi.tiles.graphs import causal_order
from problems import eikonal, largest_difference, random_boat

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)
shapes = st.lists(st.integers(2, 40), min_size=2, max_size=3) | st.sampled_from([[75], [5, 9, 3, 6]])


@quick
@given(seeds, st.integers(2, 20), st.sampled_from(["auto", "auto", 0, 3]), st.integers(16, 60))
def test_the_estimate_covers_the_patchy_error(seed, patches, overlap, coarse):
    problem = random_boat(seed)
    solution = pm.solve(problem, grid=150, coarse=coarse, patches=patches, overlap=overlap)
    assert (
        largest_difference(solution.values, pm.solve(problem, grid=150).values)
        <= solution.summary["error_estimate"]
    )


@quick
@given(
    seeds, st.integers(2, 20), st.tuples(st.integers(20, 140), st.integers(20, 140)), st.sampled_from([1, 2])
)
def test_exact_equals_undivided(seed, patches, grid, threads):
    problem = random_boat(seed)
    divided = pm.solve(problem, grid=grid, patches=patches, exact=True, threads=threads)
    assert largest_difference(divided.values, pm.solve(problem, grid=grid).values) < 1e-6


@quick
@given(shapes, st.integers(1, 40), st.booleans())
def test_every_node_is_written_once_on_any_grid(shape, patches, periodic):
    dim, periodic = len(shape), periodic and len(shape) > 1
    domain = pm.Domain([0] * dim, np.subtract(shape, [1] * (dim - 1) + [not periodic]), [dim - 1] * periodic)
    solution = pm.solve(
        eikonal(pm.Plane(np.eye(dim)[0], 0), domain=domain), grid=shape, patches=patches, exact=True
    )
    bias = 0 if dim in (2, 3) else 1e-3  # of the search's finite infinity
    assert np.allclose(solution.values, np.indices(shape)[0], rtol=bias, atol=1e-6)
    owned = [patch["owned"] for patch in solution.summary["patches"]]
    assert np.bincount(solution.patches.ravel(), minlength=patches).tolist() == owned


@quick
@given(seeds, st.integers(1, 30))
def test_bisection_shares_out_work_and_memory_evenly(seed, count):
    random = np.random.default_rng(seed)
    weights, working = random.integers(1, 5, 3000), random.random(3000) < 0.7
    owners = bisect(random.normal(size=(3000, 3)).round(), weights, working, count)
    for kind in (working, ~working):
        assert np.ptp(np.bincount(owners[kind], weights[kind], count)) <= 4 * 4


@quick
@given(seeds)
def test_causal_order_respects_any_acyclic_graph(seed):
    random = np.random.default_rng(seed)
    names = random.permutation(50)
    upstream = np.full((50, 3), -1)
    for rank in range(1, 50):
        upstream[names[rank]] = np.where(random.random(3) < 0.7, names[random.integers(0, rank, 3)], -1)
    position = np.argsort(causal_order(upstream, random.random(50)))
    assert ((upstream < 0) | (position[upstream] < position[:, None])).all()
