"""An independent solver for rasters: Dijkstra's algorithm on a finer grid, with steps in many directions."""

import itertools
import math

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra


def least_costs(cost, speed, goal, finer=4, reach=3, stretches=6):
    """From each sample to the one at `goal`, through multilinear rasters with a spacing of 1.

    On each of the `stretches` of a step, the cost and the speed count as linear.
    """
    shape = np.array(cost.shape) * finer - finer + 1
    nodes = np.indices(shape).reshape(cost.ndim, -1)
    starts, ends, weights = [], [], []
    for step in itertools.product(range(-reach, reach + 1), repeat=cost.ndim):
        if math.gcd(*step) != 1 or step < (0,) * cost.ndim:
            continue
        step = np.array(step)[:, None]
        inside = ((nodes + step >= 0) & (nodes + step < shape[:, None])).all(axis=0)
        points = (nodes[:, inside, None] + step[..., None] * np.linspace(0, 1, stretches + 1)) / finer
        costs, speeds = (map_coordinates(raster, points, order=1, mode="nearest") for raster in (cost, speed))
        rise = speeds[:, 1:] / speeds[:, :-1] - 1 + 1e-12
        slowness = np.log1p(rise) / rise / speeds[:, :-1]
        mean = (slowness * (costs[:, 1:] + costs[:, :-1]) / 2).mean(axis=1)
        weights.append(mean * np.linalg.norm(step) / finer + 1e-300)
        starts.append(np.flatnonzero(inside))
        ends.append(np.ravel_multi_index(nodes[:, inside] + step, shape))
    weights, starts, ends = map(np.concatenate, (weights, starts, ends))
    graph = coo_array((weights, (starts, ends)), shape=(shape.prod(),) * 2).tocsr()
    values = dijkstra(graph, directed=False, indices=np.ravel_multi_index(np.array(goal) * finer, shape))
    return values.reshape(shape)[(slice(None, None, finer),) * cost.ndim]
