"""Problems with known answers, for `validate.py` and the tests.

`CASES[name].problem` is the problem and `CASES[name].samples` some points with their true values.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import closed_forms
import patchy_mpi as pm
import validation_answers as answers
from patchy_mpi.problem.builtin import BUILTIN

SQUARE = pm.Domain([-2, -2], [2, 2])
ORIGIN = pm.Points([[0, 0]])
COMPASS = pm.Directions(2, 32)
TILT_COS, TILT_SIN = math.cos(0.5), math.sin(0.5)


@dataclass(frozen=True)
class Case:
    title: str
    problem: pm.Problem
    truth: Callable
    """Takes an array per coordinate. Gives inf where the target is out of reach, and NaN where unknown."""
    grid: int | tuple[int, ...]
    small_grid: int | tuple[int, ...]
    points: int = 4000

    @functools.cached_property
    def _answers(self):
        domain = self.problem.domain
        points = np.random.default_rng(0).uniform(domain.lo, domain.hi, (self.points, domain.dim))
        return points, self.truth(*points.T)

    @property
    def samples(self):
        """Random points of the box at which the true value is known and finite, and those values."""
        points, values = self._answers
        return points[np.isfinite(values)], values[np.isfinite(values)]

    @property
    def is_known_everywhere(self):
        return not np.isnan(self._answers[1]).any()


def within(half_width, truth):
    """`truth` where the first two coordinates are near enough to the origin for paths to stay in the box."""
    return lambda *x: np.where(np.maximum(abs(x[0]), abs(x[1])) <= half_width, truth(*x), np.nan)


def unit_speed(x, a):
    return a


def thrust(x, a):
    return x[1], a[0]


def squares(x, a):
    total = a[0] ** 2
    for coordinate in x:
        total += coordinate**2
    return total


def rotated_metric(x, a):
    return TILT_COS * a[0] - TILT_SIN * a[1] / 100, TILT_SIN * a[0] + TILT_COS * a[1] / 100


def car(x, a):
    return a[1] * math.cos(x[2]), a[1] * math.sin(x[2]), a[0]


def parking(half_width, gears):
    domain = pm.Domain([-half_width, -half_width, -math.pi], [half_width, half_width, math.pi], periodic=[2])
    return pm.Problem(
        domain, car, [[turn, gear] for turn in (-1, 0, 1) for gear in gears], pm.Points([[0, 0, 0]])
    )


def ramsey_value(capital):
    """With equal exponents of production and utility, consumption is 0.15 times the capital."""
    return -(0.15**-0.3) * (capital**0.7 / 0.7 + 1 / 0.01)


def cascade(x, a):
    return x[1] / 2 - x[0], x[2] / 2 - x[1], x[3] / 2 - x[2], x[4] / 2 - x[3], x[5] / 2 - x[4], a[0] - x[5]


def built_in(name, title, grid, small_grid):
    return Case(title, BUILTIN[name](), closed_forms.CLOSED_FORMS[name], grid, small_grid)


CASES = {
    "eikonal": built_in("eikonal", "Distance to a disc", 800, 100),
    "zermelo": built_in("zermelo", "Zermelo's boat", 400, 100),
    "fan": Case("Fan", BUILTIN["fan"](), closed_forms.whole_fan, 400, 100),
    "lqr": built_in("lqr", "Regulator, to a small disc", 120, 60),
    "eikonal3d": built_in("eikonal3d", "Distance to a ball", 64, 32),
    "point_source": Case(
        "Point source, speed 3 + y",
        pm.Problem(
            SQUARE, lambda x, a: ((3 + x[1]) * a[0], (3 + x[1]) * a[1]), COMPASS, pm.Points([[0, -1]])
        ),
        lambda x, y: np.arccosh(1 + (x * x + (y + 1) ** 2) / (4 * (3 + y))),
        401,
        101,
    ),
    "obstacle": Case(
        "Around a disc",
        pm.Problem(SQUARE, unit_speed, COMPASS, pm.Ball([-1.3, 0], 0.3), obstacles=pm.Ball([0, 0], 0.6)),
        lambda x, y: np.maximum(answers.around_disc(x, y, 1.3, 0.6) - 0.3, 0),
        400,
        100,
    ),
    "rotated_metric": Case(
        "Rotated metric of ratio 100",
        pm.Problem(SQUARE, rotated_metric, COMPASS, ORIGIN),
        lambda x, y: np.hypot(TILT_COS * x + TILT_SIN * y, 100 * (TILT_COS * y - TILT_SIN * x)),
        201,
        81,
    ),
    "sphere": Case(
        "Distance on the sphere",
        pm.Problem(
            pm.Domain([-math.pi, -1.3], [math.pi, 1.3], periodic=[0]),
            lambda x, a: (a[0] / math.cos(x[1]), a[1]),
            COMPASS,
            ORIGIN,
        ),
        functools.partial(answers.on_sphere, most_latitude=1.3),
        (480, 201),
        (120, 51),
    ),
    "double_integrator": Case(
        "Double integrator to the origin",
        pm.Problem(SQUARE, thrust, [-1, 1], ORIGIN),
        functools.partial(answers.double_integrator, half_width=2),
        201,
        101,
    ),
    "bushaw": Case(
        "Bushaw's oscillator",
        pm.Problem(pm.Domain([-4, -4], [4, 4]), lambda x, a: (x[1], a[0] - x[0]), [-1, 1], ORIGIN),
        lambda x, v: np.where(np.hypot(x, v) < 3.5, answers.bushaw(x, v), np.nan),
        201,
        101,
    ),
    "fuller": Case(
        "Fuller's problem",
        pm.Problem(SQUARE, thrust, [-1, 1], ORIGIN, running_cost=lambda x, a: x[0] ** 2),
        lambda x, v: np.where(abs(x + v * abs(v) / 2) <= 2, answers.fuller(x, v), np.inf),
        201,
        101,
    ),
    "mountain_car": Case(
        "Mountain car",
        pm.Problem(
            pm.Domain([-1.2, -1.5], [0.6, 1.5]),
            lambda x, a: (x[1], 0.4 * a[0] - math.cos(3 * x[0])),
            [-1, 1],
            pm.Box([0.5], [math.inf], axes=[0]),
        ),
        functools.partial(answers.mountain_car, lo=[-1.2, -1.5], hi=[0.6, 1.5], goal=0.5),
        200,
        100,
        points=600,
    ),
    "zubov": Case(
        "Zubov's Lyapunov function",
        pm.Problem(
            SQUARE,
            lambda x, a: (2 * x[0] ** 2 * x[1] - x[0], -x[1]),
            [0],
            pm.Ball([0, 0], 0.1),
            running_cost=squares,
            target_value=lambda x: x[1] ** 2 / 2 + x[0] ** 2 / (2 * (1 - x[0] * x[1])),
        ),
        functools.partial(answers.zubov, half_width=2),
        300,
        100,
    ),
    "ramsey": Case(
        "Ramsey's growth model",
        pm.Problem(
            pm.Domain([0.1], [10]),
            lambda x, a: (x[0] ** 0.3 - 0.05 * x[0] - a[0],),
            pm.ControlBox([0], [4]),
            running_cost=lambda x, a: -(a[0] ** 0.7) / 0.7,
            discount=0.01,
        ),
        ramsey_value,
        1000,
        200,
    ),
    "lake": Case(
        "Shallow lake",
        pm.Problem(
            pm.Domain([0], [3]),
            lambda x, a: (a[0] - 0.6 * x[0] + x[0] ** 2 / (1 + x[0] ** 2),),
            pm.ControlBox([0.005], [1]),
            running_cost=lambda x, a: x[0] ** 2 / 2 - math.log(a[0]),
            discount=0.03,
        ),
        answers.shallow_lake,
        1000,
        300,
    ),
    "speed_limit": Case(
        "Speed limit through an `inf` cost",
        pm.Problem(
            pm.Domain([0], [2]),
            unit_speed,
            pm.ControlBox([-1], [1]),
            pm.Box([0], [0.1]),
            running_cost=lambda x, a: 1.0 if abs(a[0]) <= 0.2 + 0.3 * x[0] else math.inf,
        ),
        lambda x: np.maximum(np.log((0.2 + 0.3 * x) / 0.23) / 0.3, 0),
        401,
        101,
    ),
    "dubins": Case(
        "Dubins's car to a pose",
        parking(5, gears=[1]),
        within(3, functools.partial(answers.car_to_pose, reverses=False)),
        (61, 61, 40),
        (33, 33, 24),
    ),
    "reeds_shepp": Case(
        "Reeds and Shepp's car to a pose",
        parking(3, gears=[-1, 1]),
        within(2.5, functools.partial(answers.car_to_pose, reverses=True)),
        (49, 49, 40),
        (25, 25, 24),
    ),
    "triple_integrator": Case(
        "Triple integrator to the origin",
        pm.Problem(
            pm.Domain([-2] * 3, [2] * 3), lambda x, a: (x[1], x[2], a[0]), [-1, 1], pm.Points([[0, 0, 0]])
        ),
        functools.partial(answers.triple_integrator, half_width=2),
        49,
        25,
    ),
    "distance4d": Case(
        "Distance to a ball in 4D",
        pm.Problem(pm.Domain([-1] * 4, [1] * 4), unit_speed, pm.Directions(4, 32), pm.Ball([0] * 4, 0.5)),
        closed_forms.eikonal,
        16,
        12,
    ),
    "regulator6d": Case(
        "Discounted regulator in 6D",
        pm.Problem(
            pm.Domain([-1] * 6, [1] * 6), cascade, pm.ControlBox([-1], [1]), running_cost=squares, discount=1
        ),
        lambda *x: answers.regulator(np.stack(x, 1), np.eye(6, k=1) / 2 - np.eye(6), np.eye(6)[:, 5:], 1, 1),
        7,
        4,
    ),
}
