"""How a path ends, and the queries beside it."""

import math
import threading

import numpy as np
import pytest

import patchy_mpi as pm
from problems import eikonal


@pytest.fixture(scope="module")
def disc():
    with pm.solve(
        eikonal(pm.Ball([0, 0], 0.5), obstacles=pm.Box([-1.03, -1], [-1.03, 1])), grid=81
    ) as solution:
        yield solution


def test_until_ends_a_path_that_is_under_way(disc):
    whole, part, none = (disc.trajectory([1.5, 0], until=until) for until in (5, 0.33, 0))
    assert (whole.status, part.status, none.status) == ("reached", "time_up", "time_up")
    assert part.times[-1] == 0.33 and part.states[-1] == pytest.approx([1.17, 0]) and not part.reached
    assert part.cost == pytest.approx(0.33) and none.cost == 0 and len(none.times) == 1
    assert disc.trajectory([1.5, 0], until=0.999).status == "time_up"
    assert disc.trajectory([1.5, 0], until=math.inf).cost == whole.cost == pytest.approx(1)


@pytest.mark.parametrize("until", [-1, math.nan, "soon", [1, 2]])
def test_a_bad_until_is_refused(disc, until):
    with pytest.raises(pm.InputError, match="until"):
        disc.trajectory([1.5, 0], until=until)


def test_a_start_with_no_value_is_unreachable(disc):
    assert disc.trajectory([-1.03, 0]).status == "unreachable"


def test_a_settling_path_checks_the_value_without_using_it():
    """x' = a, cost 50 + x^2 + a^2: the value is 50 / discount + P x^2, with P^2 + discount P = 1."""
    problem = pm.Problem(
        pm.Domain([-1], [1]),
        lambda x, a: (a[0],),
        pm.ControlBox([-2], [2]),
        running_cost=lambda x, a: 50 + x[0] ** 2 + a[0] ** 2,
        discount=0.1,
    )
    path = pm.solve(problem, grid=201).trajectory(0.8)
    weights, states = np.exp(-0.1 * path.times), (path.states[1:, 0] + path.states[:-1, 0]) / 2
    spent = -np.diff(weights) / 0.1 @ (50 + states**2 + path.controls[:-1, 0] ** 2)
    assert path.cost == pytest.approx(spent, rel=2e-6)
    assert path.status == "steady" and not path.reached and abs(path.states[-1, 0]) < 0.02
    assert path.cost == pytest.approx(500 + 0.64 * (math.sqrt(4.01) - 0.1) / 2, abs=2e-3)


def test_the_gradient_is_the_costate(disc):
    points = np.array([[1.2, 0.9], [0.3, -1.7], [2, 2], [-1.02, 0]])
    assert disc.gradient(points) == pytest.approx(points / np.hypot(*points.T)[:, None], abs=0.03)
    assert disc.gradient([0.1, 0]).tolist() == [0, 0] and np.isnan(disc.gradient([-1.03, 0])).all()
    assert disc.gradient(np.ones((3, 4, 2))).shape == (3, 4, 2)


def test_to_xarray(disc):
    data = disc.to_xarray()
    assert data["value"].dims == ("x1", "x2") and np.array_equal(data["patch"], disc.patches)
    assert float(data["value"].sel(x1=1.5, x2=0, method="nearest")) == disc.value([1.5, 0])
    stored = pm.solve("eikonal", grid=21, save_control=True).to_xarray()["control"]
    assert stored.sel(x1=2, x2=0).values == pytest.approx([-1, 0])


def test_one_point_gives_what_many_give(disc):
    points = np.random.default_rng(0).uniform(-2, 2, (200, 2))
    assert [disc.value(point) for point in points] == disc.value(points).tolist()
    np.testing.assert_allclose([disc.control(point) for point in points], disc.control(points), atol=1e-9)


def test_threads_may_share_a_solution(disc):
    points, found = np.random.default_rng(1).uniform(0.6, 2, (4, 300, 2)), {}
    threads = [
        threading.Thread(target=lambda i=i: found.update({i: [disc.value(point) for point in points[i]]}))
        for i in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [found[i] for i in range(4)] == disc.value(points).tolist()
