"""What the compiled feedback knows of each node: the components that `layout` lists."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.feedback.layout import NEAR_TARGET, NEAR_WALL, OFF_TARGET, ON_TREE, RISKY
from patchy_mpi.iteration.backward_tree import BackwardTree
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.regions import Region, level, level_range, slack
from patchy_mpi.scheme.encoding import SAFE_RISK, Encoding
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.blocks import Box, NodeCache
from patchy_mpi.tiles.interpolation import Reader


def node_facts(
    model: Model,
    encoding: Encoding,
    grid: Grid,
    values: Reader,
    risks: Reader,
    tree: BackwardTree | None,
    dead: float,
) -> NodeCache:
    problem = model.problem
    on_tree = np.append(np.sort(tree.nodes) if tree else [], grid.size).astype(np.int64)

    def read(box: Box) -> Floats:
        index = np.moveaxis(np.mgrid[box], 0, -1)
        shape, index = index.shape[:-1], index.reshape(-1, grid.dim)
        points, numbers = grid.points(index), np.ravel_multi_index(tuple(index.T), grid.shape)
        risk = risks(index) if encoding.keeps_risk else np.zeros(len(index))
        near_target, deep_in_target = _near_and_deep(problem.target, grid, points)
        flags = (
            NEAR_TARGET * near_target
            | OFF_TARGET * ~deep_in_target
            | NEAR_WALL * _near_and_deep(problem.obstacles, grid, points)[0]
            | RISKY * ((risk > SAFE_RISK) & (risk < 1))
            | ON_TREE * (on_tree[np.searchsorted(on_tree, numbers)] == numbers)
        )
        potential = np.minimum(encoding.potential(values(index), risk), dead)
        return np.column_stack([potential, flags, model.fields_at(points)]).reshape(*shape, -1)

    return NodeCache(grid, read, outside=np.array([dead, 0, *[np.nan] * len(problem.fields)]))


def _near_and_deep(region: Region | None, grid: Grid, points: Floats) -> tuple[Bools, Bools]:
    """Which nodes of a block are at most about a cell outside the region, and which further inside."""
    domain, low, high, none = grid.domain, points[0], points[-1], np.zeros(len(points), bool)
    reach = (high - low) / 2 + 2 * grid.spacing
    if region is None or level_range(region, domain, (low + high)[None] / 2, reach)[0] > 0:
        return none, none
    moves = np.concatenate([np.zeros((1, grid.dim)), np.diag(grid.spacing), -np.diag(grid.spacing)])
    heights = level(region, domain, points + moves[:, None])
    rise = np.abs(heights[1:] - heights[0]).reshape(2, grid.dim, -1).max(axis=0).sum(axis=0)
    return heights[0] <= rise + slack(domain), heights[0] < -rise
