"""The benchmark that the fast-marching codes can also solve, as a user would write it."""

import math

import patchy_mpi as pm


def speed(x):
    return 1 + 0.5 * math.sin(2 * x[0]) * math.sin(3 * x[1])


def in_the_plane(x, a):
    return speed(x) * a[0], speed(x) * a[1]


def in_space(x, a):
    return speed(x) * a[0], speed(x) * a[1], speed(x) * a[2]


def problem(dim=2, radius=0.5):
    dynamics, count = (in_the_plane, 32) if dim == 2 else (in_space, 189)
    domain = pm.Domain([-2] * dim, [2] * dim)
    return pm.Problem(domain, dynamics, pm.Directions(dim, count), pm.Ball([0] * dim, radius))
