"""Swinging a pendulum upright in the least time, with a motor too weak to lift it directly.

python examples/pendulum.py
patchy-mpi solve examples/pendulum.py --set torque=0.3
"""

import math

import patchy_mpi as pm


def problem(torque=0.5, friction=0.05):
    """The angle is 0 upright. The torque is relative to that of gravity on the level pendulum."""

    def dynamics(x, a):
        return x[1], math.sin(x[0]) - friction * x[1] + torque * a[0]

    return pm.Problem(
        domain=pm.Domain([-math.pi / 2, -4], [3 * math.pi / 2, 4], periodic=[0], names=["angle", "spin"]),
        dynamics=dynamics,
        controls=[-1, 1],  # the quickest swing always uses full torque
        target=pm.Ball([0, 0], 0.2),
        grid=400,  # the value jumps wherever one more swing is needed, and a grid blurs jumps
    )


if __name__ == "__main__":
    solution = pm.solve(problem())
    ax = solution.plot(starts=[[math.pi, 0]])
    ax.set_title("Time to swing up")
    ax.figure.savefig("pendulum.png", dpi=80)
