"""Carried round the origin, and steered towards the unit circle, for ever."""

import math

import patchy_mpi as pm


def dynamics(x, a):
    outwards = a[0] / max(math.hypot(x[0], x[1]), 1e-12)
    return outwards * x[0] - x[1], outwards * x[1] + x[0]


def cost(x, a):
    return (math.hypot(x[0], x[1]) - 1) ** 2 + a[0] ** 2


def problem(discount=0.05):
    domain = pm.Domain([-2, -2], [2, 2])
    return pm.Problem(
        domain, dynamics, pm.ControlBox([-2], [2]), running_cost=cost, discount=discount, grid=41
    )
