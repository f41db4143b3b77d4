"""The cheapest routes over a raster of costs per unit of length. No-data pixels cannot be crossed.

python examples/least_cost.py [costs.tif]
patchy-mpi solve examples/least_cost.py --set path=costs.tif --set goal=6.1,49.6 --set degrees=true
patchy-mpi export least_cost.h5 -o least_cost.tif
patchy-mpi path least_cost.h5 --problem examples/least_cost.py --start 5.95,50.05 -o route.geojson
"""

import math
import sys

import numpy as np

import patchy_mpi as pm

KM_PER_DEGREE = 111.2


def countryside():
    """Fields (2), woods (6), a road (1), and a river that is missing data but for two bridges."""
    x, y = np.linspace(0, 12, 481), np.linspace(0, 8, 321)
    east, north = np.meshgrid(x, y, indexing="ij")
    cost = np.where(
        np.sin(1.3 * east + np.sin(2 * north)) * np.cos(1.1 * north - 0.4 * east) > 0.35, 6.0, 2.0
    )
    road = np.abs(north - 2 - 0.6 * np.sin(0.8 * east)) < 0.08
    river = np.abs(east - 4 - 0.7 * np.sin(north)) < 0.1
    cost[river & (np.abs(north - 6.5) > 0.1)] = np.nan
    cost[road] = 1
    return pm.Field(cost, coords=[x, y])


def problem(path=None, goal=None, degrees=False):
    """`path` is a raster of one band. With `degrees`, x and y are longitude and latitude, and lengths km."""
    cost = pm.Field.open(path) if path else countryside()
    domain = pm.Domain.of(cost)
    size = np.subtract(domain.hi, domain.lo)

    def dynamics(x, a, p):
        if degrees:
            return a[0] / (KM_PER_DEGREE * math.cos(math.radians(x[1]))), a[1] / KM_PER_DEGREE
        return a[0], a[1]

    def running_cost(x, a, p):
        return p[0]

    target = pm.Ball(domain.lo + size * 0.6 if goal is None else goal, size.min() / 100)
    return pm.Problem(
        domain, dynamics, pm.Directions(2, 32), target, running_cost=running_cost, fields=[cost]
    )


if __name__ == "__main__":
    solution = pm.solve(problem(*sys.argv[1:2]))
    lo, hi = np.array(solution.domain.lo), np.array(solution.domain.hi)
    ax = solution.plot(
        starts=lo + (hi - lo) * [[0.03, 0.05], [0.05, 0.5], [0.1, 0.95], [0.97, 0.1], [0.95, 0.95]]
    )
    ax.set_title("Cost to the goal")
    ax.figure.savefig("least_cost.png", dpi=80)
