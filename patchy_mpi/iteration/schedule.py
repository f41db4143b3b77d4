"""The order in which tiles are visited, and the direction in which each is swept."""

import functools

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints
from patchy_mpi.iteration.layout import Schedule
from patchy_mpi.scheme.layout import FREE, TARGET
from patchy_mpi.tiles.graphs import causal_order
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles

CLEARLY_SLOWER = 0.7
"""An axis this much slower than the fastest at a tile's corners is hardly ever the fastest inside it."""
BANDS_PER_TILE = 0.4
"""Along the longest axis. Where it takes many passes, each lets in another band of tiles, by the guide's
values. Those far upstream would otherwise be updated in every pass, from values that are far too high."""
RAISE_LIMIT = 32
"""Sweeps of a tile in which values may rise. The search is not exactly monotone, so it could cycle."""


def natural_schedule(tiles: Tiles, sweep_limit: int) -> Schedule:
    """The paper's basic iteration: one sweep of everything, in index order, per pass."""
    dim, count, per_tile = tiles.grid.dim, tiles.slots - 1, lambda: np.zeros(tiles.slots, np.int64)
    return Schedule(
        count=count,
        order=np.arange(1, tiles.slots),
        other_order=np.arange(1, tiles.slots),
        position=np.maximum(np.arange(tiles.slots) - 1, 0),
        orientation=per_tile() + ((dim - 1) * dim << dim),
        unsure=per_tile(),
        pending=np.zeros(count, np.uint8),
        visits=np.zeros(count, np.uint8),
        opening=per_tile(),
        passes=np.zeros(1, np.int64),
        busy=np.zeros(tiles.slots, np.uint8),
        sweeps=per_tile(),
        raises=per_tile(),
        shared=np.zeros(4, np.int64),
        visits_per_pass=1,
        sweeps_per_visit=1,
        sweep_limit=sweep_limit,
        raise_limit=RAISE_LIMIT,
        single_pass=True,
        threaded=False,
    )


def causal_schedule(tiles: Tiles, guide: Level | None, sweep_limit: int) -> Schedule:
    """Tiles after those that their optimal paths lead into, each swept against the flow."""
    schedule, dim = natural_schedule(tiles, sweep_limit), tiles.grid.dim
    schedule.single_pass = False
    # In the plane, cycles of the flow are local and best settled before moving on. In space, the search
    # meets cycles through the whole domain, and does best with one plain sweep of each tile per pass.
    plain = dim > 2 and not tiles.scheme.rule.moves_every_way
    schedule.visits_per_pass, schedule.sweeps_per_visit = (1, 1) if plain else (250, 16)
    if not schedule.count:
        return schedule
    priority, corner_flow = _guided(tiles, guide) if guide else _unguided(tiles)
    flow, bit = corner_flow.mean(axis=0), 1 << np.arange(dim)
    across, leading, in_turns = _axes(np.abs(corner_flow))
    schedule.orientation[1:] = ((across * dim + leading) << dim) + (flow > 0) @ bit
    unsure = (corner_flow.min(axis=0) <= 0) & (corner_flow.max(axis=0) >= 0)
    schedule.unsure[1:] = (
        2 ** (dim + 1) - 1 if guide is None else (unsure @ bit + (in_turns << dim)) * (not plain)
    )
    heading = tiles.grid.domain.periodic[-1] if plain and guide and tiles.grid.domain.periodic else None
    schedule.order, schedule.other_order = _orders(tiles, _upstream_tiles(tiles, flow), priority, heading)
    schedule.position[schedule.order] = np.arange(schedule.count)
    if plain and guide:
        bands = round(BANDS_PER_TILE * max(tiles.counts))
        schedule.opening[1:] = np.searchsorted(np.sort(priority), priority) * bands // schedule.count
    return schedule


def turn_order(schedule: Schedule) -> None:
    """Take the other order, as the kernel does between its own passes."""
    schedule.pending[:] = schedule.pending[schedule.position[schedule.other_order]]
    schedule.order[:], schedule.other_order[:] = schedule.other_order.copy(), schedule.order.copy()
    schedule.position[schedule.order] = np.arange(schedule.count)


def _orders(tiles: Tiles, upstream: Ints, priority: Floats, heading: int | None) -> tuple[Ints, Ints]:
    """The slots in causal order, for even and for odd passes.

    Paths go both ways round a `heading` axis, so no one order suits them. The passes then go up and down
    that axis in turn, a layer of tiles at a time.
    """
    if heading is not None:
        upstream[:, 2 * heading : 2 * heading + 2] = -1
    order = 1 + causal_order(upstream, priority).astype(np.int64)
    if heading is None:
        return order, order.copy()
    layer = tiles.origin[order, heading]
    return order[np.argsort(layer, kind="stable")], order[np.argsort(-layer, kind="stable")]


def _axes(speed: Array) -> tuple[Ints, Ints, Bools]:
    """From the speeds at each tile's corners: the lanes' axis, the leading one, and whether they take turns.

    Every step moves a whole cell along its fastest axis. So the nodes of a line along any other axis do
    not need each other, and can be updated at once.
    """
    shares = speed / np.maximum(functools.reduce(np.maximum, speed.T).T, 1e-30)[..., None]
    most, mean, tile = shares.max(axis=0), shares.mean(axis=0), np.arange(speed.shape[1])
    # The last axis is the cheapest, since the tiles are stored along it.
    across = np.where(most[:, -1] < CLEARLY_SLOWER, speed.shape[2] - 1, (most + mean / 8).argmin(axis=1))
    mean[tile, across] = -1
    return across, mean.argmax(axis=1), most[tile, across] >= 1


def _guided(tiles: Tiles, guide: Level) -> tuple[Floats, Array]:
    """The guide's value at each tile, and its flow at the tile's corners (corner, tile, axis)."""
    grid, first = tiles.grid, tiles.origin[1:]
    last = np.minimum(first + tiles.edge, grid.shape) - 1
    ends = guide.grid.nearest(grid, np.stack([first, last]))
    corners = [ends[corner, :, range(grid.dim)].T for corner in np.ndindex(*[2] * grid.dim)]
    places = guide.locate(np.stack(corners))
    scale = (guide.grid.spacing / grid.spacing).astype(np.float32)
    return guide.value[places].min(axis=0), guide.flow(places) * scale


def _unguided(tiles: Tiles) -> tuple[Floats, Floats]:
    """With nothing better to go by, flow straight towards the middle of the target."""
    has_target = tiles.having(TARGET) | (tiles.seed_row > 0)
    sources = tiles.origin[has_target] if has_target.any() else tiles.origin
    towards = sources.mean(axis=0) - tiles.origin[1:]
    return np.linalg.norm(towards, axis=1), towards[None]


def _upstream_tiles(tiles: Tiles, flow: Floats) -> Ints:
    """For each tile, the neighbours along the axes that the flow across the shared face leads into."""
    grid, origin = tiles.grid, tiles.origin[1:]
    works = tiles.having(FREE)
    upstream = np.full((len(origin), 2 * grid.dim), -1)
    for axis in range(grid.dim):
        beyond = origin.copy()
        beyond[:, axis] = np.minimum(origin[:, axis] + tiles.edge, grid.shape[axis])
        above = tiles.locate_near(beyond) // tiles.nodes - 1
        below = np.flatnonzero(works[1:] & works[above + 1] & (above != np.arange(len(origin))))
        above = above[below]
        across = flow[below, axis] + flow[above, axis]
        across[(flow[below, axis] < 0) & (flow[above, axis] > 0)] = 0  # a ridge: neither needs the other
        upstream[below[across > 0], 2 * axis] = above[across > 0]
        upstream[above[across < 0], 2 * axis + 1] = below[across < 0]
    return upstream
