"""Exact values of the built-in problems, for the tests and the benchmarks. NaN where none is compared."""

import numpy as np


def eikonal(*x):
    return np.maximum(np.sqrt(sum(axis * axis for axis in x)) - 0.5, 0)


def zermelo(x, y):
    """The positive t with |x + (2, 0) t| = 0.5 + 2.1 t."""
    a, b, c = 2.1**2 - 4, 2.1 - 4 * x, 0.25 - x * x - y * y
    return np.where(c < 0, (np.sqrt(np.maximum(b * b - 4 * a * c, 0)) - b) / (2 * a), 0)


def whole_fan(x, y):
    """Paths are arcs about (0, -0.1). Compared where the box does not bend them."""
    p, q = x, y + 0.1
    angle = np.arctan2(np.abs(p + q), np.sign(p + q) * (q - p))
    with np.errstate(divide="ignore"):
        value = np.abs(np.log(np.tan(angle / 2) / np.tan(np.pi / 8))) / np.sqrt(2)
    return np.where(np.hypot(p, q) < 1.8, value, np.nan)


def fan(x, y):
    """Away from the line of zero speed, where the value has no bound."""
    return np.where(np.abs(x + y + 0.1) > 0.2, whole_fan(x, y), np.nan)


def lunar_switch(x, y):
    """Zero on the switching curve. Beyond 2 either way, braking leaves the box."""
    return x + y * np.abs(y) / 2


def lunar(x, y):
    """The time to the origin itself."""
    s = lunar_switch(x, y)
    side = np.where(s < 0, -1, 1)
    return np.where(np.abs(s) < 1.9, side * y + 2 * np.sqrt(np.maximum(side * x + y * y / 2, 0)), np.nan)


def lqr(x, y):
    return np.where(np.hypot(x, y) < 0.7, (np.sqrt(3) * (x * x + y * y) + 2 * x * y) / 2, np.nan)


CLOSED_FORMS = dict(eikonal=eikonal, eikonal3d=eikonal, zermelo=zermelo, fan=fan, lunar=lunar, lqr=lqr)


def errors(name, values):
    """|values - exact| at the compared nodes of the built-in problem `name`."""
    half_width = 1 if name == "lqr" else 2
    axes = [np.linspace(-half_width, half_width, n) for n in values.shape]
    exact = CLOSED_FORMS[name](*np.meshgrid(*axes, indexing="ij", sparse=True))
    return np.abs(values - exact)[~np.isnan(exact)]
