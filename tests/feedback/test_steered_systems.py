"""Routes for dynamics that cannot move every way."""

import math

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.problem.domain import scattered_points
from patchy_mpi.problem.regions import level


def swing(x, a, p):
    """The double integrator if gravity is 0."""
    return x[1], p[0] * math.sin(x[0]) + p[1] * a[0]


def effort(x, a, p):
    return 1 + p[2] * (x[0] ** 2 - 1)


def car(x, a):
    return math.cos(x[2]), math.sin(x[2]), a[0]


def planar(domain, target, *constants):
    fields = [pm.Field(np.full((2, 2), constant)) for constant in constants]
    return pm.Problem(domain, swing, [-1, 1], target, running_cost=effort, fields=fields, grid=101)


SQUARE, CYLINDER = pm.Domain([-2, -2], [2, 2]), pm.Domain([-math.pi, -4], [math.pi, 4], periodic=[0])
POSES = pm.Domain([-4, -4, -math.pi], [4, 4, math.pi], periodic=[2])
SYSTEMS = {
    "double integrator": lambda radius: planar(SQUARE, pm.Ball([0, 0], radius), 0, 1, 0),
    "Fuller": lambda radius: planar(SQUARE, pm.Ball([0, 0], radius), 0, 1, 1),
    "pendulum": lambda radius: planar(CYLINDER, pm.Ball([0, 0], radius), 1, 0.5, 0),
    "Dubins": lambda radius: pm.Problem(
        POSES, car, [-1, 0, 1], pm.Ball([0, 0, 0], 2 * radius), grid=(41, 41, 32)
    ),
}


@pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
@pytest.mark.parametrize("radius", [0, 0.2], ids=["point", "ball"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_nearly_every_finite_start_arrives(name, radius):
    problem = SYSTEMS[name](radius)
    solution, starts = pm.solve(problem), scattered_points(problem.domain, 150)
    paths = [path for path in solution.trajectory(starts) if path.status != "unreachable"]
    assert len(paths) > 100 and np.mean([path.reached for path in paths]) >= 0.98
    misses = level(problem.target, problem.domain, np.array([path.states[-1] for path in paths]))
    assert np.mean(misses < 1e-5) >= 0.9


def test_the_double_integrator_lands_on_the_origin_in_the_least_time():
    starts = scattered_points(pm.Domain([-1, -1], [1, 1]), 40)
    x, v = starts.T
    side = np.sign(x + v * np.abs(v) / 2)
    least = side * v + 2 * np.sqrt(side * x + v * v / 2)
    paths = pm.solve(SYSTEMS["double integrator"](0)).trajectory(starts)
    excess = np.array([path.cost for path in paths]) - least
    assert excess.min() > -1e-3 and np.median(excess) < 0.02
    for path in paths:  # the controls, applied exactly, give the states
        held, push, (x, v) = np.diff(path.times), path.controls[:-1, 0], path.states[:-1].T
        exact = np.column_stack([x + v * held + push * held**2 / 2, v + push * held])
        assert path.states[1:] == pytest.approx(exact, abs=1e-3)
