"""More problems with known answers. No constant of the error estimate is chosen by looking at these."""

import numpy as np

import patchy_mpi as pm
import validation_answers as answers
from validation_problems import COMPASS, SQUARE, Case, squares, unit_speed, within

SOURCES = np.array([[-1.13, 0.71], [0.87, 1.24], [0.32, -1.41]])


def layered(x, a):
    speed = 1.0 if x[1] >= 0 else 0.4
    return speed * a[0], speed * a[1]


def nearest_source(x, y):
    return np.hypot(x[:, None] - SOURCES[:, 0], y[:, None] - SOURCES[:, 1]).min(axis=1)


HELD_OUT = {
    "refraction": Case(
        "Refraction at a jump in speed",
        pm.Problem(SQUARE, layered, COMPASS, pm.Ball([0, 1], 0.25)),
        lambda x, y: np.maximum(answers.refracted(x, y, 1, 0.4) - 0.25, 0),
        400,
        100,
    ),
    "three_sources": Case(
        "Three points between nodes",
        pm.Problem(SQUARE, unit_speed, COMPASS, pm.Points(SOURCES)),
        nearest_source,
        400,
        100,
    ),
    "whirlpool": Case(
        "Boat in a whirlpool",
        pm.Problem(SQUARE, lambda x, a: (a[0] - x[1] / 2, a[1] + x[0] / 2), COMPASS, pm.Ball([0.8, 0], 0.2)),
        lambda x, y: np.where(np.hypot(x, y) < 2, answers.in_whirlpool(x, y, 0.8, 0.2), np.nan),
        200,
        100,
    ),
    "discounted_exit": Case(
        "Discounted exit from a square",
        pm.Problem(SQUARE, unit_speed, COMPASS, ~pm.Box([-1.9, -1.7], [1.8, 1.6]), discount=0.7),
        lambda x, y: -np.expm1(-0.7 * np.min([x + 1.9, 1.8 - x, y + 1.7, 1.6 - y], axis=0).clip(0)) / 0.7,
        200,
        100,
    ),
    "oscillator": Case(
        "Discounted regulator of an oscillator",
        pm.Problem(
            SQUARE,
            lambda x, a: (x[1], a[0] - x[0]),
            pm.ControlBox([-4], [4], 9),
            running_cost=squares,
            discount=0.5,
        ),
        within(1.4, lambda *x: answers.regulator(np.stack(x, 1), [[0, 1], [-1, 0]], [[0], [1]], 0.5, 1.9)),
        120,
        60,
    ),
    "heisenberg": Case(
        "Heisenberg's group, to the origin",
        pm.Problem(
            pm.Domain([-1.5] * 3, [1.5] * 3),
            lambda x, a: (a[0], a[1], x[0] * a[1] - x[1] * a[0]),
            pm.Directions(2, 16),
            pm.Points([[0, 0, 0]]),
        ),
        within(1, answers.heisenberg),
        41,
        25,
    ),
}
