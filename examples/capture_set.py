"""Air3D: from where can one aircraft force another, which turns as well, to come within 5 of it?

python examples/capture_set.py
patchy-mpi solve examples/capture_set.py --set evader_turn=0.5
"""

import math

import patchy_mpi as pm


def problem(speed=5.0, pursuer_turn=1.0, evader_turn=1.0):
    """The state is the pursuer's place and heading, seen from the evader, who flies along x."""

    def dynamics(x, a, d):
        pursuer, evader = pursuer_turn * a[0], evader_turn * d[0]
        return (
            speed * (math.cos(x[2]) - 1) + evader * x[1],
            speed * math.sin(x[2]) - evader * x[0],
            pursuer - evader,
        )

    return pm.Problem(
        domain=pm.Domain([-6, -10, 0], [20, 10, 2 * math.pi], periodic=[2], names=["x", "y", "heading"]),
        dynamics=dynamics,
        controls=[-1, 0, 1],  # the pursuer's
        disturbances=[-1, 0, 1],  # the evader's
        target=pm.Ball([0, 0], 5, axes=[0, 1]),
        grid=(101, 81, 100),
    )


if __name__ == "__main__":
    solution = pm.solve(problem())
    ax = solution.plot(starts=[[16, 0.5, math.pi], [11, -2.5, math.pi]], at={"heading": math.pi})
    ax.set_title("Time to capture, head on")
    ax.figure.savefig("capture_set.png", dpi=80)
