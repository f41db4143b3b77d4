"""A safety filter overrules a boat's blind autopilot wherever gusts could then wreck it.

python examples/safety_filter.py
patchy-mpi solve examples/safety_filter.py --set gust=0.3
"""

import math

import numpy as np

import patchy_mpi as pm

GROUND = [0, 1]
ROCKS = [((-1.2, 0.2), 0.7), ((1.5, -1.0), 0.6)]
GOAL = (3.0, 0.0)
ALARM = 0.05  # the grid blurs the safe set's edge; a low threshold keeps clear of the blur


def problem(gust=0.2):
    """A wreck costs 1 and nothing else costs anything, so the value is 0 exactly where the boat is safe."""

    def dynamics(x, a, d):
        return math.cos(x[2]) + gust * d[0], math.sin(x[2]) + gust * d[1], 2 * a[0]

    return pm.Problem(
        domain=pm.Domain([-5, -4, -math.pi], [5, 4, math.pi], periodic=[2], names=["x", "y", "heading"]),
        dynamics=dynamics,
        controls=[-1, 0, 1],
        disturbances=[[1, 1], [1, -1], [-1, 1], [-1, -1]],  # the worst of a box of gusts is a corner
        target=[pm.Boundary(), *(pm.Ball(centre, radius, axes=GROUND) for centre, radius in ROCKS)],
        target_value=1,
        running_cost=lambda x, a, d: 0.0,
        discount=0.2,
        grid=(101, 81, 48),
    )


def autopilot(x):
    bearing = math.atan2(GOAL[1] - x[1], GOAL[0] - x[0])
    return [np.clip(3 * math.remainder(bearing - x[2], 2 * math.pi), -1, 1)]


def voyage(solution, x, gusts, alarm=ALARM, step=0.02):
    """The states up to the goal or a wreck, and at which of them the filter steered."""
    states, overruled = [np.array(x, float)], []
    while len(states) < 2000 and math.dist((x := states[-1])[:2], GOAL) > 0.2:
        if min(math.dist(x[:2], centre) - radius for centre, radius in ROCKS) < 0:
            break
        overruled.append(solution.value(x) > alarm)
        a = solution.control(x) if overruled[-1] else autopilot(x)
        states.append(x + step * np.array(solution.problem.dynamics(x, a, gusts(x))))
    return np.array(states), np.array([*overruled, False])


if __name__ == "__main__":
    solution = pm.solve(problem())
    ax = solution.plot(at={"heading": 0})
    for y in (-2.5, 0.5, 2):
        states, overruled = voyage(solution, [-4, y, 0], gusts=solution.disturbance)
        ax.plot(*states.T[:2], color="white")
        ax.plot(*states[overruled].T[:2], ".", color="red", markersize=3)
    ax.set_title("Danger when heading right; red where the filter steers")
    ax.figure.savefig("safety_filter.png", dpi=80)
