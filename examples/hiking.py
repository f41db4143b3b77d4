"""The quickest walk across real terrain, by Tobler's hiking function. Lengths are in km, times in hours.

python examples/hiking.py
patchy-mpi solve examples/hiking.py --set goal=5,25
"""

import math

import numpy as np
from matplotlib import cbook

import patchy_mpi as pm

KM_PER_DEGREE = 111.2


def terrain():
    """The eastward and northward slopes of matplotlib's sample elevation model."""
    sample = cbook.get_sample_data("jacksboro_fault_dem.npz")
    height = sample["elevation"][::-1].T / 1000  # stored in metres, in rows from north to south
    x = np.arange(height.shape[0]) * sample["dx"] * KM_PER_DEGREE * math.cos(math.radians(sample["ymin"]))
    y = np.arange(height.shape[1]) * sample["dy"] * KM_PER_DEGREE
    return [pm.Field(slope, coords=[x, y]) for slope in np.gradient(height, x, y)]


def dynamics(x, a, p):
    climb = p[0] * a[0] + p[1] * a[1]
    speed = 6 * math.exp(-3.5 * abs(climb + 0.05))  # quickest on a gentle descent
    return speed * a[0], speed * a[1]


def problem(goal=(15, 16)):
    slopes = terrain()
    domain = pm.Domain(slopes[0].lo, slopes[0].hi, names=["east", "north"])
    hut = pm.Ball(goal, 0.3)
    grid = [2 * n - 1 for n in slopes[0].shape]  # rough data needs two cells per sample
    return pm.Problem(domain, dynamics, pm.Directions(2, 32), hut, fields=slopes, grid=grid)


if __name__ == "__main__":
    solution = pm.solve(problem())
    ax = solution.plot(starts=[[2, 2], [2, 29], [28, 30], [27, 3], [12, 1], [1, 15]])
    ax.set_title("Hours to the hut")
    ax.figure.savefig("hiking.png", dpi=80)
