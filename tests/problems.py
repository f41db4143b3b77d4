"""Problems that many tests share. Each distinct function costs a compilation, so data goes in as fields."""

import numpy as np

import patchy_mpi as pm

SQUARE = pm.Domain([-2, -2], [2, 2])


def unit_speed(x, a):
    return a


def sailing(x, a, p):
    return p[0] * a[0] + p[1], p[0] * a[1] + p[2]


def eikonal(target, obstacles=None, domain=SQUARE, **more):
    return pm.Problem(domain, unit_speed, pm.Directions(domain.dim, 32), target, obstacles=obstacles, **more)


def boat(target, speed, u=0.0, v=0.0, domain=SQUARE, **more):
    """Speed and current are numbers, or arrays that span the domain."""
    fields = [pm.Field(np.full((2, 2), part) if np.isscalar(part) else part) for part in (speed, u, v)]
    return pm.Problem(domain, sailing, pm.Directions(2, 32), target, fields=fields, **more)


def nodes(n, domain=SQUARE):
    return np.meshgrid(
        *(np.linspace(lo, hi, n) for lo, hi in zip(domain.lo, domain.hi, strict=True)), indexing="ij"
    )


def random_boat(seed, current=0.45):
    """Smooth random speed and currents, with a few obstacles and one or two targets."""
    random, (x, y) = np.random.default_rng(seed), nodes(65)

    def wave():
        k, phase = random.uniform(-3, 3, 4), random.uniform(0, 6, 2)
        return np.sin(k[0] * x + k[1] * y + phase[0]) * np.cos(k[2] * x + k[3] * y + phase[1])

    def place():
        return random.uniform(-1.7, 1.7, 2)

    targets = [pm.Ball(place(), random.uniform(0.05, 0.4)) for _ in range(random.integers(1, 3))]
    corners = [place() for _ in range(random.integers(0, 4))]
    walls = [pm.Box(corner, corner + random.uniform(0.02, 1, 2)) for corner in corners]
    walls += [pm.Ball(place(), random.uniform(0.1, 0.5)) for _ in range(random.integers(1, 4))]
    walls = [wall - pm.Ball(targets[0].centre, 0.5) for wall in walls]
    return boat(targets, 1 + 0.3 * wave(), current * wave(), current * wave(), obstacles=walls)


def largest_difference(first, second):
    """inf if the two disagree about what is reachable."""
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0, np.abs(first - second)).max()
