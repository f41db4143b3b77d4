"""The paper's benchmarks and a game, written as any user would write them."""

import math
from collections.abc import Callable

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.controls import ControlBox, Directions
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.shapes import Ball, Box, Plane

SQUARE = Domain([-2, -2], [2, 2])
CUBE = Domain([-2, -2, -2], [2, 2, 2])


def _unit_speed(x: Floats, a: Floats) -> Floats:
    return a


def eikonal(radius: float = 0.5) -> Problem:
    """Distance to a disc."""
    return Problem(SQUARE, _unit_speed, Directions(2, 32), Ball([0, 0], radius), grid=800)


def fan() -> Problem:
    """Time to a line, at a speed that vanishes along a diagonal."""

    def dynamics(x: Floats, a: Floats) -> tuple[float, ...]:
        speed = abs(x[0] + x[1] + 0.1)
        return speed * a[0], speed * a[1]

    return Problem(SQUARE, dynamics, Directions(2, 32), Plane([1, 0], 0), grid=800)


def zermelo(speed: float = 2.1, current: float = 2.0) -> Problem:
    """A boat that is barely faster than the current."""

    def dynamics(x: Floats, a: Floats) -> tuple[float, ...]:
        return speed * a[0] + current, speed * a[1]

    return Problem(SQUARE, dynamics, Directions(2, 32), Ball([0, 0], 0.5), grid=800)


def obstacles() -> Problem:
    """Distance to a disc, around a round and a rectangular obstacle."""
    walls = Ball([-1, 1], 0.4) | Box([0.8, -1.2], [1.2, 0.2])
    return Problem(SQUARE, _unit_speed, Directions(2, 32), Ball([0, 0], 0.5), obstacles=walls, grid=800)


def lunar(radius: float = 0.1) -> Problem:
    """Lunar landing: stop a double integrator at the origin with full thrust either way."""

    def dynamics(x: Floats, a: Floats) -> tuple[float, ...]:
        return x[1], a[0]

    return Problem(SQUARE, dynamics, [[-1], [1]], Ball([0, 0], radius), grid=400)


def lqr(radius: float = 0.05) -> Problem:
    """The infinite-horizon linear-quadratic regulator, with its known value on a small fictitious target."""

    def dynamics(x: Floats, a: Floats) -> tuple[float, ...]:
        return x[1], a[0]

    def running_cost(x: Floats, a: Floats) -> float:
        return (x[0] ** 2 + x[1] ** 2 + a[0] ** 2) / 2

    def riccati(x: Floats) -> float:
        return (math.sqrt(3) * (x[0] ** 2 + x[1] ** 2) + 2 * x[0] * x[1]) / 2

    return Problem(
        Domain([-1, -1], [1, 1]),
        dynamics,
        ControlBox([-3], [3], 101),
        Ball([0, 0], radius),
        running_cost=running_cost,
        target_value=riccati,
        grid=200,
    )


def eikonal3d(radius: float = 0.5) -> Problem:
    """Distance to a ball."""
    return Problem(CUBE, _unit_speed, Directions(3, 189), Ball([0, 0, 0], radius), grid=100)


def fan3d() -> Problem:
    """Time to a plane, at a speed that vanishes on a slanted one."""

    def dynamics(x: Floats, a: Floats) -> tuple[float, ...]:
        speed = abs(x[0] + x[1] + x[2] + 0.1)
        return speed * a[0], speed * a[1], speed * a[2]

    return Problem(CUBE, dynamics, Directions(3, 189), Plane([1, 0, 0], 0), grid=100)


def brockett() -> Problem:
    """Brockett's nonholonomic integrator: three states, two controls."""

    def dynamics(x: Floats, a: Floats) -> tuple[float, ...]:
        return a[0], a[1], x[0] * a[1] - x[1] * a[0]

    controls = [[u, v] for u in (-5, 0, 5) for v in (-5, 0, 5)]
    return Problem(CUBE, dynamics, controls, Ball([0, 0, 0], 0.25), grid=100)


def air3d(radius: float = 5.0) -> Problem:
    """A game: one aircraft pursues another that turns as well, in the evader's frame."""

    def dynamics(x: Floats, a: Floats, d: Floats) -> tuple[float, ...]:
        return 5 * math.cos(x[2]) - 5 + d[0] * x[1], 5 * math.sin(x[2]) - d[0] * x[0], a[0] - d[0]

    domain = Domain([-6, -10, 0], [20, 10, 2 * math.pi], periodic=[2], names=("x", "y", "heading"))
    turns = [[-1], [0], [1]]
    target = Ball([0, 0], radius, axes=(0, 1))
    return Problem(domain, dynamics, turns, target, disturbances=turns, grid=(101, 81, 100))


BUILTIN: dict[str, Callable[..., Problem]] = {
    make.__name__: make
    for make in (eikonal, fan, zermelo, obstacles, lunar, lqr, eikonal3d, fan3d, brockett, air3d)
}
