"""When to leave, in a current that changes. Lengths are in km, speeds in m/s, times in hours.

python examples/passage.py [forecast.nc]
patchy-mpi solve examples/passage.py --set path=forecast.nc --set goal=-1700,-1300 --set radius=40
"""

import sys

import numpy as np

import patchy_mpi as pm


def forecast():
    """Five days of gyres that turn about every 30 hours, around an island of missing data."""
    coords = np.linspace(0, 300, 61), np.linspace(0, 200, 41), np.linspace(0, 120, 41)
    east, north, hours = np.meshgrid(*coords, indexing="ij")
    sea = np.where(np.hypot((east - 160) / 18, (north - 105) / 40) > 1, 1.0, np.nan)
    swing = np.cos(np.pi * hours / 30)
    u = -0.7 * swing - 0.5 * np.sin(np.pi * (east - 2 * hours) / 100) * np.cos(np.pi * north / 100)
    v = 0.5 * np.cos(np.pi * (east - 2 * hours) / 100) * np.sin(np.pi * north / 100)
    return [pm.Field(sea * current, coords=coords) for current in (u, v)]


def problem(path=None, speed=1.5, goal=None, radius=8.0):
    """`path` is a NetCDF file with u and v over (time, depth, Y, X). The goal defaults to the east."""
    surface = {"axes": ("X", "Y", "time"), "select": {"depth": 0}, "time_unit": "h"}
    u, v = [pm.Field.open(path, name, **surface) for name in "uv"] if path else forecast()

    def dynamics(x, a, p):
        return 3.6 * (speed * a[0] + p[0]), 3.6 * (speed * a[1] + p[1])

    if goal is None:
        goal = (u.lo + np.subtract(u.hi, u.lo) * [0.85, 0.6, 0])[:2]
    domain = pm.Domain(u.lo, u.hi, names=["east", "north", "hours"], time="hours")
    port, grid = pm.Ball(goal, radius, axes=[0, 1]), (4 * u.shape[0] - 3, 4 * u.shape[1] - 3, 41)
    return pm.Problem(domain, dynamics, pm.Directions(2, 32), port, fields=[u, v], grid=grid)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = pm.solve(problem(*sys.argv[1:2]))
    lo, hi = np.array(solution.domain.lo), np.array(solution.domain.hi)
    starts = np.array([[*(lo + (hi - lo) * [0.3, 0.4, 0])[:2], hours] for hours in solution.axes[2]])
    passages = solution.value(starts)  # inf if the forecast ends before the boat can arrive
    best = starts[passages.argmin()]

    _, (ax, curve) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=[3, 2], layout="constrained")
    solution.plot(ax, starts=best, at={"hours": best[2]})
    ax.set_title(f"Hours to port, leaving at hour {best[2]:.0f}")
    curve.plot(starts[:, 2], passages, best[2], passages.min(), "o")
    curve.set(xlabel="hour of departure", title="Hours under way")
    ax.figure.savefig("passage.png", dpi=80)
