"""Nodes are updated eight at a time, along an axis that each tile chooses. None of that may show."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchy_mpi as pm
from benchmark_dubins import CAR, exact_lengths
from patchy_mpi.run import job
from problems import boat, largest_difference, random_boat

quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)


def drifting(x, a, p):
    return p[0] * a + p[1:]


def solve_with_axes(order, seed, dim, listed):
    """A random problem that lists its axes in `order`; the values come back in their first order."""
    random = np.random.default_rng(seed)
    shape = random.integers(5, {2: 70, 3: 22, 4: 10}[dim], dim)
    periodic, width = random.random(dim) < 0.3, random.uniform(1, 2, dim)
    speed, current = random.uniform(0.6, 1.4, (4,) * dim), random.uniform(-0.25, 0.25, (dim, *[3] * dim))
    walls, goal = random.random((6,) * dim) < 0.1, random.uniform(0.2, 0.8, dim) * width
    target = pm.Ball(goal[order], 0.3)
    problem = pm.Problem(
        pm.Domain([0] * dim, width[order], np.flatnonzero(periodic[order]).tolist()),
        drifting,
        list(itertools.product((-1, 1), repeat=dim)) if listed else pm.Directions(dim, 32),
        target,
        obstacles=pm.Mask(walls.transpose(order)) - target,
        fields=[pm.Field(data.transpose(order)) for data in (speed, *current[order])],
    )
    # By default the search stops at a share of the grid's error, at which the order of work does show.
    return pm.solve(problem, grid=shape[order].tolist(), tol=1e-10).values.transpose(np.argsort(order))


@pytest.mark.parametrize(("dim", "listed"), [(2, False), (3, False), (2, True), (3, True), (4, True)])
@quick
@given(seed=seeds)
def test_the_order_of_the_axes_does_not_matter(dim, listed, seed):
    first, turned = (solve_with_axes(np.roll(range(dim), turn), seed, dim, listed) for turn in (0, 1))
    # The search scales its stand-in for infinity by a sample of points, which the axes' order changes.
    assert largest_difference(first, turned) < (1e-4 if listed else 1e-7)


@quick
@given(seeds, st.sampled_from([0.45, 0.7]), st.sampled_from(["refined", "paper"]), st.sampled_from([1, 2]))
def test_no_node_is_left_waiting_for_an_update(seed, current, scheme, threads):
    changes, assess = [], job.assess

    def update_all_again(team, whole, patches, *more):
        relaxer = patches[0].part.relaxer
        relaxer.mark_all()
        changes.append(np.abs(relaxer.measure()[:, 1]).max() / whole.scheme.cost_scale)
        return assess(team, whole, patches, *more)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(job, "assess", update_all_again)
        pm.solve(random_boat(seed, current), grid=(90, 75), scheme=scheme, threads=threads)
    assert changes[-1] < 1e-6


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("nodes", [9, 32])
@pytest.mark.parametrize("current", [-0.8, 0.8])
def test_a_periodic_axis_within_one_tile_equals_its_repetition(axis, nodes, current):
    def solved(periods):
        def pair(along, across):
            return [along, across][:: -1 if axis else 1]

        domain = pm.Domain([0, 0], pair(periods, 4), periodic=[axis])
        target = [pm.Ball(pair(0.5 + period, 0.3), 0.2) for period in range(periods)]
        problem = boat(target, 1.0, *pair(current, 0.0), domain=domain)
        return pm.solve(problem, grid=pair(nodes * periods, 70)).values.take(range(nodes), axis)

    assert largest_difference(solved(1), solved(5)) < 1e-7


def test_a_car_takes_few_updates_and_stops_far_below_the_grids_error():
    grid = 128, 128, 64
    default, converged = (pm.solve(str(CAR), grid=grid, tol=tol) for tol in (None, 1e-9))
    assert default.summary["patches"][0]["updates"] <= 4.5 * default.values.size
    kept = slice(32, 96, 9), slice(32, 96, 9), slice(None, None, 7)
    exact = exact_lengths(*np.meshgrid(*map(np.ndarray.__getitem__, default.axes, kept), indexing="ij"))
    error = np.abs(converged.values[kept] - exact).mean()
    assert error < 0.12 and np.abs(default.values[kept] - converged.values[kept]).mean() < 0.01 * error
