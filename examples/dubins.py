"""A car that drives forward at unit speed, with a limited turning radius, among obstacles.

python examples/dubins.py
patchy-mpi solve examples/dubins.py --set turning_radius=0.8
"""

import math

import patchy_mpi as pm

GROUND = [0, 1]  # these regions hold every heading


def problem(turning_radius=0.5, obstacles=True):
    def dynamics(x, a):
        return math.cos(x[2]), math.sin(x[2]), a[0] / turning_radius

    walls = pm.Ball([-1.6, 1.2], 0.7, axes=GROUND) | pm.Box([1.2, -2.0], [1.8, 0.4], axes=GROUND)
    return pm.Problem(
        domain=pm.Domain([-4, -4, -math.pi], [4, 4, math.pi], periodic=[2], names=["x", "y", "heading"]),
        dynamics=dynamics,
        controls=[-1, 0, 1],  # shortest paths are made of full turns and straight lines
        target=pm.Ball([0, 0], 0.4, axes=GROUND),
        obstacles=walls if obstacles else None,
        grid=(101, 101, 64),
    )


if __name__ == "__main__":
    solution = pm.solve(problem())
    starts = [[-3.4, 2.2, 0], [2.6, -1, 0], [2.5, 2.5, 0], [-3, -3, 0], [-0.2, -2.6, 0]]
    ax = solution.plot(starts=starts, at={"heading": 0})
    ax.set_title("Distance to drive, when facing right")
    ax.figure.savefig("dubins.png", dpi=80)
