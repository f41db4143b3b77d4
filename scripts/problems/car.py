"""A Dubins car that must reach a disc, with any heading."""

import math

import patchy_mpi as pm


def problem(turning_radius=0.5):
    def dynamics(x, a):
        return math.cos(x[2]), math.sin(x[2]), a[0] / turning_radius

    domain = pm.Domain([-2, -2, 0], [2, 2, 2 * math.pi], periodic=[2])
    # Shortest paths only ever turn fully or go straight.
    return pm.Problem(domain, dynamics, [-1, 0, 1], pm.Ball([0, 0], 0.25, axes=[0, 1]))
