"""What a path must not cross: the problem's own obstacles and missing data, and the grid's blocked nodes."""

import functools

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.problem.domain import Grid, widths
from patchy_mpi.problem.regions import Region, level, slack
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import covers
from patchy_mpi.tiles.interpolation import Reader, blend, cell_of, folded, in_cells, nearest_node, offsets

SHARES = np.linspace(0, 1, 9)
"""Where a segment is sampled."""
REFINEMENTS, CORNER_REFINEMENTS = 7, 3
"""Each looks four to eight times closer: down to the slack of a level, and to a thousandth of a step."""
SOON = 1e-6
"""Of the horizon: far less than a step, and more than a record's time is rounded by."""


def first_contact(region: Region, grid: Grid, starts: Floats, ends: Floats) -> Floats:
    """The share of each segment after which it meets the region, however thin that is; inf if it does not.

    Closes in on the first sample inside, or else on the lowest level: a wall with no thickness shows as a V.
    """
    contact, tiny = np.full(len(starts), np.inf), slack(grid.domain)
    rows, low, span = np.arange(len(starts)), np.zeros(len(starts)), np.ones(len(starts))
    for refinement in range(REFINEMENTS + 1):
        if not len(rows):
            break
        shares = low[:, None] + span[:, None] * SHARES
        points = starts[rows, None] + shares[..., None] * (ends - starts)[rows, None]
        heights = level(region, grid.domain, points)
        inside, lowest = heights <= tiny, heights.min(axis=1)
        entered = inside.any(axis=1)
        best = np.where(entered, inside.argmax(axis=1), heights.argmin(axis=1))
        share = shares[np.arange(len(rows)), best]
        contact[rows[entered]] = share[entered]
        suspect = lowest <= np.abs(np.diff(heights, axis=1)).max(axis=1)
        if refinement == REFINEMENTS:
            touching = suspect & (share > 0)
            contact[rows[touching]] = share[touching]
        before, after = np.maximum(best - 1, 0), np.minimum(best + ~entered, len(SHARES) - 1)
        low, span = low + span * SHARES[before], span * (SHARES[after] - SHARES[before])
        rows, low, span = (array[suspect | entered] for array in (rows, low, span))
    return contact


class Walls:
    def __init__(self, model: Model, scheme: Scheme, grid: Grid, values: Reader) -> None:
        self._model, self._scheme, self._grid, self._values = model, scheme, grid, values
        self._obstacles = model.problem.obstacles
        self.has_shapes = bool(self._obstacles or model.problem.fields)

    def contain(self, points: Floats) -> Bools:
        """Which `points` are in an obstacle, or where data is missing."""
        inside = self._lack_data(points)
        if self._obstacles is not None:
            inside |= level(self._obstacles, self._grid.domain, points) <= slack(self._grid.domain)
        return inside

    def cut(self, starts: Floats, ends: Floats, grazing: bool = False) -> Bools:
        """Which segments, each at most a cell long, leave the box or meet a wall.

        If `grazing`, the nodes in an obstacle count for no more than the obstacle itself.
        """
        origin, position = in_cells(self._grid, starts), in_cells(self._grid, ends)
        outside = (position < 0) | (position > self._grid.cells)
        outside[:, list(self._grid.domain.periodic)] = False
        cut = outside.any(axis=1) | self._pass_blocked_node(origin, position, grazing)
        if self.has_shapes:
            cut[~cut] = self.meet_shape(starts[~cut], ends[~cut])
        return cut

    def interpolate(self, points: Floats, corners: Floats) -> Floats:
        """The value from its cell's `corners`, up to a wall's true surface rather than the nearest node's."""
        grid, position = self._grid, in_cells(self._grid, points)
        nodes, weights, anchors = cell_of(position)
        rows, free = np.arange(len(points)), ~self.contain(points)
        values = np.where(free, blend(corners, weights, anchors), np.inf)
        if not len(rows := rows[free & np.isinf(values)]):
            return values
        rows = rows[self._in_shape(grid.domain.lo + nodes[rows, anchors[rows]] * grid.spacing)]
        # The nearest node in sight takes over. Beside a thin wall that may be one of the next cell.
        block = nodes[rows, :1] + offsets(grid.dim, -1, 2)
        inside, outside = folded(grid, block)
        found = np.where(outside, np.inf, self._values(inside))
        distances = np.where(np.isinf(found), np.inf, np.linalg.norm(block - position[rows, None], axis=2))
        left = np.arange(len(rows))
        for choice in np.argsort(distances, axis=1, kind="stable").T[: 2 ** (grid.dim + 1)]:
            if not len(left := left[np.isfinite(distances[left, choice[left]])]):
                break
            node = block[left, choice[left]]
            seen = ~self.meet_shape(points[rows[left]], grid.domain.lo + node * grid.spacing)
            row, is_corner = rows[left[seen]], (nodes[rows[left[seen]]] == node[seen, None]).all(axis=2)
            mean = blend(corners[row], weights[row], is_corner.argmax(axis=1))
            values[row] = np.where(
                is_corner.any(axis=1) & np.isfinite(mean), mean, found[left, choice[left]][seen]
            )
            left = left[~seen]
        return values

    def meet_shape(self, starts: Floats, ends: Floats) -> Bools:
        """Which segments meet an obstacle or missing data, whatever the nodes say."""
        met = self._meet_boxes(starts, ends, CORNER_REFINEMENTS)
        if self._obstacles is not None:
            met[~met] = np.isfinite(first_contact(self._obstacles, self._grid, starts[~met], ends[~met]))
        return met

    def _meet_boxes(self, starts: Floats, ends: Floats, refinements: int) -> Bools:
        """Masks and missing data are made of boxes, whose corners could slip between two samples.

        They cannot also miss the corners of the box that those samples span, so look closer where one is hit.
        """
        samples = starts[:, None] + SHARES[:, None] * (ends - starts)[:, None]
        probes = np.where(_corner_choices(self._grid.dim), samples[:, 1:], samples[:, :-1])
        inside = self.contain(probes.reshape(-1, self._grid.dim)).reshape(probes.shape[:-1])
        met = inside[-1].any(axis=1)
        if not refinements:  # touching one corner is allowed, squeezing between two is not
            return met | (inside[:-1] & inside[-2::-1]).any(axis=(0, 2))
        row, piece = np.nonzero(inside.any(axis=0) & ~met[:, None])
        if len(row):
            met[row[self._meet_boxes(samples[row, piece], samples[row, piece + 1], refinements - 1)]] = True
        return met

    def _pass_blocked_node(self, origin: Floats, position: Floats, grazing: bool) -> Bools:
        """Whether a blocked node becomes the nearest one on the way. At a corner, either side will do."""
        first, dim = nearest_node(origin), self._grid.dim
        steps = nearest_node(position) - first
        when = np.where(steps, (first + steps / 2 - origin) / np.where(steps, position - origin, 1), 2)
        when = when + np.array([1e-6, -1e-6])[:, None, None] * np.arange(dim)
        taken = steps[:, None] * (when[..., None, :] <= when[..., None])
        nodes = folded(self._grid, first[:, None] + taken)[0]
        blocked = np.isinf(self._values(nodes)) & (steps != 0)
        if blocked.any() and (grazing or not self._scheme.rule.moves_every_way):
            # A path may pass nodes that are merely out of reach.
            points = self._grid.points(nodes[blocked])
            in_shape = self._in_shape(points)
            blocked[blocked.copy()] = np.where(in_shape, not grazing, self._is_still(points))
        return np.logical_and(*blocked.any(axis=2))

    def _lack_data(self, points: Floats) -> Bools:
        domain = self._grid.domain
        if domain.time is not None:  # on a record, data may be there for that instant only
            points = points + SOON * widths(domain) * (np.arange(domain.dim) == domain.time)
        return np.isnan(self._model.fields_at(points).sum(axis=1))

    def _in_shape(self, points: Floats) -> Bools:
        missing = self._lack_data(points)
        return missing | covers(self._obstacles, self._grid, points) if self._obstacles else missing

    def _is_still(self, points: Floats) -> Bools:
        velocity, cost = self._model.evaluate(points, self._model.samples[None])
        least_speed = self._scheme.least_speed * widths(self._grid.domain)[:, None, None]
        return ((np.abs(velocity) <= least_speed).all(axis=0) | (cost == np.inf)).all(axis=1)


@functools.cache
def _corner_choices(dim: int) -> Bools:
    """Which coordinates each probe takes from the later sample: one, all but one and, last, all."""
    choices = np.unique(np.concatenate([np.eye(dim), 1 - np.eye(dim), np.ones((1, dim))]), axis=0)
    return choices[choices.any(axis=1), None, None] > 0
