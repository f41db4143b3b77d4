"""A point mass in space, with a bounded push along each axis, that must reach a ball at any speed."""

import itertools

import patchy_mpi as pm


def dynamics(x, a):
    return x[3], x[4], x[5], a[0], a[1], a[2]


def problem():
    domain = pm.Domain([-1] * 6, [1] * 6, names=("x", "y", "z", "u", "v", "w"))
    controls = list(itertools.product((-1, 1), repeat=3))
    return pm.Problem(
        domain, dynamics, controls, pm.Ball([0, 0, 0], 0.5, axes=[0, 1, 2]), grid=(12,) * 3 + (8,) * 3
    )
