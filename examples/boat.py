"""The quickest passage through ocean currents. Lengths are in km, speeds in m/s, times in hours.

python examples/boat.py [currents.nc]
patchy-mpi solve examples/boat.py --set path=currents.nc --set goal=-1700,-1300 --set radius=40
"""

import sys

import numpy as np

import patchy_mpi as pm


def eddies():
    """Six gyres around an island, which is missing data as land is in an ocean model."""
    x, y = np.linspace(0, 600, 121), np.linspace(0, 400, 81)
    east, north = np.meshgrid(x, y, indexing="ij")
    sea = np.where(np.hypot((east - 330) / 35, (north - 210) / 80) > 1, 1.0, np.nan)
    u = -np.sin(np.pi * east / 200) * np.cos(np.pi * north / 200)
    v = np.cos(np.pi * east / 200) * np.sin(np.pi * north / 200)
    return [pm.Field(sea * current, coords=[x, y]) for current in (u, v)]


def problem(path=None, speed=1.5, goal=None, radius=10.0):
    """`path` is a NetCDF file with u and v over (time, depth, Y, X). The goal defaults to the east."""
    surface = {"axes": ("X", "Y"), "select": {"time": 0, "depth": 0}}
    u, v = [pm.Field.open(path, name, **surface) for name in "uv"] if path else eddies()

    def dynamics(x, a, p):
        return 3.6 * (speed * a[0] + p[0]), 3.6 * (speed * a[1] + p[1])

    if goal is None:
        goal = u.lo + np.subtract(u.hi, u.lo) * [0.85, 0.6]
    domain = pm.Domain(u.lo, u.hi, names=["east", "north"])
    return pm.Problem(domain, dynamics, pm.Directions(2, 32), pm.Ball(goal, radius), fields=[u, v], grid=361)


if __name__ == "__main__":
    solution = pm.solve(problem(*sys.argv[1:2]))
    lo, hi = np.array(solution.domain.lo), np.array(solution.domain.hi)
    ax = solution.plot(
        starts=lo + (hi - lo) * [[0.05, 0.1], [0.05, 0.55], [0.1, 0.92], [0.45, 0.5], [0.95, 0.05]]
    )
    ax.set_title("Hours to port")
    ax.figure.savefig("boat.png", dpi=80)
