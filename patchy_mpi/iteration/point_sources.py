"""Factoring: order 2 behind a point target, for the closed form.

There the value is nearly a cone: the cost of going straight, with the dynamics frozen at the source. Its
second differences are so large that measuring them leaves a first-order error. But they are known. So both
solves of order 2 interpolate only the value less the cone, and only that rest's defect is measured.

Any multiple of any cone may be taken out at a node, as long as its whole stencil loses the same. Each takes
the cone that is lowest there, scaled to its own cost, so that a far source in a slow medium does no harm.
"""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints, offsets
from patchy_mpi.iteration.sight import Sight, once_per_model
from patchy_mpi.iteration.straight_ways import in_ellipsoid, segment_costs
from patchy_mpi.iteration.target_points import folded, in_domain, sample_target
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.regions import level
from patchy_mpi.scheme.defect import LARGEST_CONE_DEFECT
from patchy_mpi.scheme.layout import FREE, Cones
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.tiles import Tiles

MOST_SOURCES = 256
"""A byte tells each node's. More leave few nodes to each, and little to gain."""
ISOLATION = 1.2
"""In cell diagonals. A source has no other part of the target within about twice this."""
POINT_LIKE = 0.9
"""The least level at that distance, as a share of it. Beside a line the level stays below a half."""
MOST_ANISOTROPY = 8.0
"""The dearest step from a source over the cheapest. Beyond it the cone's defects rival the steps' costs over
so many cells that a turn of the metric would make them do harm."""
LEAST_REACH = 2
"""In cells, of the seeds. Nearer than this the cone's defects are cut off, and only seeds are exact."""
MOST_REACH = {2: 16, 3: 6}
"""By dimension: a thousand seeds or two to a source."""
SAME_PLACE = 1e-6
"""In cells. Round-off must not decide about the nodes that are a whole number of cells from a source."""


@dataclass(frozen=True)
class Sources:
    """The isolated points of the target that are factored, a row to each. Lengths are in cells."""

    apexes: Floats
    values: Floats
    metrics: Floats
    """M and w: a step y costs sqrt(y' M y) + w . y."""
    drifts: Floats
    cheapest: Floats
    """Of the steps to the cube of neighbours."""
    seed_nodes: Ints
    seed_costs: Floats
    """Of going straight to a source from the nodes around it."""

    def is_beside(self, grid: Grid, index: Ints) -> Bools:
        """Which nodes are within a cell diagonal of a source, and so of no other part of the target."""
        beside = np.zeros(len(index), bool)
        for apex in self.apexes:
            beside |= np.linalg.norm(_ways(grid, index, apex) * grid.spacing, axis=1) <= _isolation(grid)
        return beside


@once_per_model
def point_sources(sight: Sight) -> Sources | None:
    """Those that have free space around them."""
    model, grid = sight.model, sight.grid
    points = _isolated_points(model, grid)
    if not 0 < len(points) <= MOST_SOURCES:
        return None
    with np.errstate(all="ignore"):
        metrics, drifts = _frozen_metrics(model, grid, points)
        cheapest = _cheapest_steps(model, grid, points, model.fields_at(points))
        ratios = np.sqrt(_step_squares(metrics).max(axis=1)) / cheapest
    rows, seeds = [], []
    for row in np.flatnonzero(ratios <= MOST_ANISOTROPY):
        # A defect is at most about ratio² / (2 cells) times the cheapest step.
        reach = min(int(ratios[row] ** 2 / (2 * LARGEST_CONE_DEFECT)) + LEAST_REACH, MOST_REACH[grid.dim])
        if found := _seeds_around(sight, points[row], reach):
            rows.append(row)
            seeds.append(found)
    if not rows:
        return None
    nodes, costs = map(np.concatenate, zip(*seeds, strict=True))
    apexes, values = (points[rows] - grid.domain.lo) / grid.spacing, model.target_value(points[rows])
    return Sources(apexes, values, metrics[rows], drifts[rows], cheapest[rows], nodes, costs)


def find_cones(tiles: Tiles, model: Model, sources: Sources) -> Cones:
    """For the free nodes of `tiles`, which must have their fields and tolls."""
    metrics = sources.metrics / sources.cheapest[:, None, None] ** 2
    cones = Cones(
        count=len(metrics),
        apexes=sources.apexes,
        metrics=metrics,
        step_squares=_step_squares(metrics),
        source=np.zeros(tiles.state.size, np.uint8),
        scale=np.zeros(tiles.state.size, np.float32),
        largest=np.zeros(tiles.slots),
    )
    for slots in tiles.chunks():
        places = tiles.places(slots)
        with np.errstate(all="ignore"):
            scale = _cheapest_steps(model, tiles.grid, tiles.points(places), tiles.fields[places])
        is_factored = (tiles.state[places] & FREE > 0) & np.isfinite(scale)
        if tiles.tolls.row.size:  # a rough node's own price says little about its steps
            is_factored &= tiles.tolls.row[places] == 0
        cones.scale[places] = np.where(is_factored, scale, 0)
        _choose_cones(tiles, sources, slots, cones)
    return cones


def _choose_cones(tiles: Tiles, sources: Sources, slots: Ints, cones: Cones) -> None:
    """Give each node of `slots` its lowest cone, and each tile a bound on the defects."""
    grid, radius = tiles.grid, (tiles.edge - 1) / 2
    ways = _ways(grid, tiles.origin[slots, None] + radius, sources.apexes)
    lengths, longest = _lengths(ways, sources.metrics), np.sqrt(_step_squares(sources.metrics).max(axis=1))
    heights = sources.values + lengths + (ways * sources.drifts).sum(axis=2)
    spread = radius * (longest + np.abs(sources.drifts).sum(axis=1))
    is_candidate = heights - spread <= (heights + spread).min(axis=1, keepdims=True)
    nearest = np.maximum(lengths - (radius + 1) * longest, longest)
    bounds = np.minimum(longest**2 / (2 * nearest * sources.cheapest), LARGEST_CONE_DEFECT)
    cones.largest[slots] = np.where(is_candidate, bounds, 0).max(axis=1)
    chosen = tiles.by_tile(cones.source)
    chosen[slots] = is_candidate.argmax(axis=1)[:, None]
    is_candidate[is_candidate.sum(axis=1) == 1] = False
    lowest = np.full((len(slots), tiles.nodes), np.inf)
    for source in np.flatnonzero(is_candidate.any(axis=0)):
        rows = np.flatnonzero(is_candidate[:, source])
        ways = _ways(grid, tiles.origin[slots[rows], None] + tiles.in_tile, sources.apexes[source])
        height = (
            sources.values[source] + _lengths(ways, sources.metrics[source]) + ways @ sources.drifts[source]
        )
        chosen[slots[rows]] = np.where(height < lowest[rows], source, chosen[slots[rows]])
        lowest[rows] = np.minimum(height, lowest[rows])


def _ways(grid: Grid, index: Array, apexes: Floats) -> Floats:
    """From nodes to the nearest copies of sources."""
    ways = apexes - index
    return ways - np.round(ways / grid.shape) * grid.shape * grid.periodic


def _lengths(ways: Floats, metrics: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...ij,...j->...", ways, metrics, ways))


def _step_squares(metrics: Floats) -> Floats:
    steps = offsets(metrics.shape[1], -1, 1)
    return np.ascontiguousarray(np.einsum("ki,nij,kj->nk", steps, metrics, steps))


def _isolation(grid: Grid) -> float:
    return ISOLATION * float(np.linalg.norm(grid.spacing))


def _isolated_points(model: Model, grid: Grid) -> Floats:
    target, steps = model.problem.target, offsets(grid.dim, -1, 1)
    assert target is not None
    points, steps = sample_target(target, grid, dense=False), steps[steps.any(axis=1)]
    around = points[:, None] + _isolation(grid) * steps / np.linalg.norm(steps, axis=1, keepdims=True)
    return points[(level(target, grid.domain, around) >= POINT_LIKE * _isolation(grid)).all(axis=1)]


def _frozen_metrics(model: Model, grid: Grid, points: Floats) -> tuple[Floats, Floats]:
    """M and w, from the costs of the steps along one axis or two, forwards and back."""
    axes = np.diag(grid.spacing)
    ways = np.array([axes[:, None] + axes, -axes[:, None] - axes]).reshape(-1, grid.dim)
    time, cost = in_ellipsoid(model, np.repeat(points, len(ways), axis=0), np.tile(ways, (len(points), 1)))
    forwards, back = (time * cost).reshape(len(points), 2, grid.dim, grid.dim).swapaxes(0, 1)
    squares = ((forwards + back) / 2) ** 2
    own = np.einsum("nii->ni", squares) / 4
    return (squares - own[:, None] - own[..., None]) / 2, np.einsum("nii->ni", forwards - back) / 4


def _cheapest_steps(model: Model, grid: Grid, points: Floats, fields: Floats) -> Floats:
    """The running cost over the highest speed along an axis, in cells."""
    axes = np.eye(grid.dim)
    velocity, cost = model.evaluate(points, np.vstack([axes, -axes[:1]])[None], fields)
    fastest = np.zeros(len(points))
    for along, spacing in zip(velocity, grid.spacing, strict=True):
        drift = (along[:, 0] + along[:, -1]) / 2
        own = np.sqrt(sum((along[:, control] - drift) ** 2 for control in range(grid.dim)))
        fastest = np.maximum(fastest, (np.abs(drift) + own) / spacing)
    return cost[:, 0] / fastest


def _seeds_around(sight: Sight, point: Floats, reach: int) -> tuple[Ints, Floats] | None:
    """The nodes within `reach` cells, or nearer than any wall, and their costs. None if a wall is close."""
    grid = sight.grid
    apex = (point - grid.domain.lo) / grid.spacing
    index = np.floor(apex).astype(np.int64) + offsets(grid.dim, -reach, reach + 1)
    index = index[in_domain(grid, grid.domain.lo + index * grid.spacing)]
    cells = np.abs(index - apex).max(axis=1)
    wall = cells[sight.is_blocked(grid.points(folded(grid, index)))].min(initial=np.inf)
    if wall < LEAST_REACH + 1 - SAME_PLACE:
        return None
    index = index[(cells <= min(reach, wall - 1) + SAME_PLACE) & (cells > 0)]
    starts = grid.domain.lo + index * grid.spacing
    return folded(grid, index), segment_costs(sight, starts, np.broadcast_to(point, starts.shape), 2 * reach)
