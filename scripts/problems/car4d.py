"""A car that also controls its speed, forwards and backwards, and must reach a disc."""

import math

import patchy_mpi as pm


def dynamics(x, a):
    return x[3] * math.cos(x[2]), x[3] * math.sin(x[2]), a[0], a[1]


def problem():
    domain = pm.Domain(
        [-2, -2, 0, -1], [2, 2, 2 * math.pi, 1], periodic=[2], names=("x", "y", "heading", "speed")
    )
    controls = [[turn, push] for turn in (-1, 0, 1) for push in (-1, 0, 1)]
    return pm.Problem(domain, dynamics, controls, pm.Ball([0, 0], 0.3, axes=[0, 1]), grid=(48, 48, 32, 20))
