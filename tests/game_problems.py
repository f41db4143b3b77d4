"""Games whose values are known, and the share of paths that keep a value's promise."""

import numpy as np

import patchy_mpi as pm
from patchy_mpi.problem.controls import samples

SQUARE = pm.Domain([-2, -2], [2, 2])
RADIUS = 0.5
BANG_BANG = [-1, 1]


def boat(gust=0.4, **changes):
    """Of speed 1, against gusts from any side."""

    def dynamics(x, a, d):
        return a[0] + gust * d[0], a[1] + gust * d[1]

    parts = {"target": pm.Ball([0, 0], RADIUS), "disturbances": pm.Directions(2, 12)} | changes
    return pm.Problem(SQUARE, dynamics, pm.Directions(2, 16), **parts)


def distance(points):
    return np.maximum(np.linalg.norm(points, axis=-1) - RADIUS, 0)


def cart(push=0.4, choices=BANG_BANG):
    """A double integrator, with a disturbance that acts where the control does."""

    def dynamics(x, a, d):
        return x[1], a[0] + push * d[0]

    return pm.Problem(SQUARE, dynamics, choices, pm.Ball([0, 0], RADIUS), disturbances=choices)


def nodes_of(solution):
    return np.stack(np.meshgrid(*solution.axes, indexing="ij"), axis=-1)


def finite_starts(solution, count):
    """Off the target, where any path would be on time."""
    domain = solution.domain
    points = np.random.default_rng(0).uniform(domain.lo, domain.hi, (20 * count, domain.dim))
    values = solution.value(points)
    return points[np.isfinite(values) & (values > 0)][:count]


def shares_on_time(solution, count):
    """Under the worst and under random disturbances: within the value plus twice its estimated error."""
    starts, choices = finite_starts(solution, count), samples(solution.problem.disturbances)
    promises, random = (
        solution.value(starts) + 2 * np.nan_to_num(solution.error(starts)),
        np.random.default_rng(1),
    )
    shares = []
    for disturbance in (None, lambda x: random.choice(choices)):
        paths = solution.trajectory(starts, disturbance=disturbance)
        shares.append(np.mean([path.reached for path in paths] & ([path.cost for path in paths] <= promises)))
    return shares
