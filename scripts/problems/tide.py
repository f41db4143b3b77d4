"""A boat in a tide that is faster than it. Unless `marched`, time is an ordinary axis."""

import math

import patchy_mpi as pm


def in_time(x, a):
    return a[0] + 1.5 * math.cos(x[2]), a[1]


def with_clock(x, a):
    return a[0] + 1.5 * math.cos(x[2]), a[1], 1.0


def problem(horizon=8.0, marched=True):
    domain = pm.Domain([-4, -4, 0], [4, 4, horizon], **({"time": 2} if marched else {}))
    port = pm.Ball([0, 0], 0.3, axes=[0, 1])
    return pm.Problem(domain, in_time if marched else with_clock, pm.Directions(2, 32), port)
