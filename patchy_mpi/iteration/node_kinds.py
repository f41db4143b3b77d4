"""Sorting a patch's nodes into target, blocked and free, and giving them their first values."""

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.iteration.backward_tree import tree_seeds
from patchy_mpi.iteration.hidden_target import hidden_seeds
from patchy_mpi.iteration.near_target import straight_costs
from patchy_mpi.iteration.point_sources import Sources
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.encoding import REACHABLE_RISK
from patchy_mpi.scheme.layout import BLOCKED, COMPUTED, DIRTY, FREE, STORED, TARGET
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import scan, stands_in
from patchy_mpi.tiles.tiles import CHUNK_NODES, SLAB_NODES, Tiles


def lay_out(
    tiles: Tiles,
    model: Model,
    *,
    find_stuck: bool,
    finest: tuple[int, ...] | None = None,
    sources: Sources | None = None,
) -> None:
    """Set the BLOCKED, TARGET and FREE bits, the fields and the seeds.

    Nodes that cannot move are blocked too. Without `find_stuck` only the boundary is searched for them, and
    the kernel reports any other that it meets. `finest` is the shape of the solve's last grid. `sources`
    bring their own seeds.
    """
    problem, grid, sight = model.problem, tiles.grid, Sight(model, tiles.scheme, tiles.grid)
    tiles.state &= ~np.uint8(BLOCKED | TARGET | FREE | DIRTY)
    tiles.fields = np.zeros((tiles.state.size, len(problem.fields)))
    for slots in tiles.chunks() if problem.fields else ():
        places = tiles.places(slots)
        tiles.fields[places] = fields = model.fields_at(tiles.points(places))
        tiles.state[places[np.isnan(fields).any(axis=1)]] |= BLOCKED
    for slots in tiles.chunks() if sight.thin_walls else ():
        places = tiles.places(slots)
        places = places[tiles.state[places] & BLOCKED == 0]
        tiles.state[places[sight.thin_walls.block(tiles.points(places))]] |= BLOCKED
    for inside, near in scan(problem.obstacles, tiles) if problem.obstacles else ():
        tiles.state[inside] |= BLOCKED
        tiles.state[near[stands_in(problem.obstacles, grid, tiles.points(near))]] |= BLOCKED  # type: ignore[arg-type]
    beside_target = [np.zeros(0, np.int64)]
    for inside, near in scan(problem.target, tiles) if problem.target else ():
        tiles.state[inside[tiles.state[inside] & BLOCKED == 0]] |= TARGET
        beside_target.append(near[tiles.state[near] & BLOCKED == 0])
    unsorted = STORED | BLOCKED | TARGET
    if not (find_stuck and _is_nowhere_stuck(tiles, sight)):
        for places in _pieces(tiles.select(unsorted if find_stuck else unsorted | COMPUTED, STORED)):
            tiles.state[places[sight.is_stuck(tiles.points(places), tiles.fields[places])]] |= BLOCKED
    if problem.target:
        near, has_walls = (
            np.concatenate(beside_target),
            bool(find_stuck or problem.obstacles or problem.fields),
        )
        near, seeds = near[tiles.state[near] & BLOCKED == 0], []
        if sources:
            near = near[~sources.is_beside(grid, tiles.index(near))]
            seeds.append(_in_patch(tiles, sources.seed_nodes, sources.seed_costs))
        seeds.append(_seeds_beside(tiles, sight, near, has_walls))
        seeds.append(_in_patch(tiles, *tree_seeds(sight, Grid(grid.domain, finest or grid.shape))))
        if has_walls and not tiles.scheme.rule.has_opponent:
            seeds.append(_in_patch(tiles, *hidden_seeds(sight)))
        _plant(tiles, *map(np.concatenate, zip(*seeds, strict=True)))
    for start in range(0, tiles.state.size, SLAB_NODES):
        state = tiles.state[start : start + SLAB_NODES]
        state |= (state & (COMPUTED | BLOCKED | TARGET) == COMPUTED).view(np.uint8) * np.uint8(FREE)


def start_values(tiles: Tiles, model: Model) -> None:
    """Make every value dead but the target's.

    With no target, a path may be safe by circling for ever, and no front would reach it from anywhere. So the
    nodes start in doubt instead. The risk of the safe ones then falls, and that of the others rises.
    """
    tiles.allocate()
    scheme = tiles.scheme
    if scheme.is_discounted and scheme.rule.is_refined and not model.problem.target:
        in_doubt = tiles.state & (STORED | BLOCKED) == STORED
        tiles.value[in_doubt], tiles.risk[in_doubt] = REACHABLE_RISK * scheme.encoding.dead, REACHABLE_RISK
    for places in _pieces(tiles.select(TARGET, TARGET)):
        value = model.problem.target_value
        tiles.put(
            places,
            tiles.scheme.encoding.encode(
                model.target_value(tiles.points(places)) if callable(value) else value
            ),
            0,
        )


def _is_nowhere_stuck(tiles: Tiles, sight: Sight) -> bool:
    """True only if a few nodes show it, since the functions ignore the axes along which the others differ."""
    model, grid = sight.model, tiles.grid
    shape = np.where(model.read_axes, grid.shape, 1)
    if model.problem.fields or shape.prod() > min(CHUNK_NODES, tiles.state.size // 2):
        return False
    points = grid.points(np.indices(tuple(shape)).reshape(grid.dim, -1).T)
    return not sight.is_stuck(points, model.fields_at(points)).any()


def _pieces(places: Ints, size: int = CHUNK_NODES) -> list[Ints]:
    return [places[start : start + size] for start in range(0, len(places), size)]


def _seeds_beside(tiles: Tiles, sight: Sight, near: Ints, has_walls: bool) -> tuple[Ints, Floats]:
    """The cost of going straight to the target from the nodes `near` it.

    A node that stands in for a thin target, and has no such cost, becomes a target node itself.
    """
    model, target, costs = sight.model, sight.model.problem.target, [np.zeros(0)]
    assert target is not None
    for places in _pieces(near, max(1, 4 * CHUNK_NODES // max(len(model.samples), 32))):
        points = tiles.points(places)
        thin = stands_in(target, tiles.grid, points)
        if not tiles.scheme.rule.is_refined:
            costs.append(np.full(len(places), np.inf))
        else:
            costs.append(straight_costs(sight, points, thin, has_walls))
        tiles.state[places[thin & np.isinf(costs[-1])]] |= TARGET
    return near, np.concatenate(costs)


def _in_patch(tiles: Tiles, index: Ints, costs: Floats) -> tuple[Ints, Floats]:
    """Of seeds at the grid's nodes `index`, the places and costs of those that the tiles can use."""
    places = tiles.locate(index)
    usable = tiles.state[places] & (STORED | BLOCKED | TARGET) == STORED
    return places[usable], costs[usable]


def _plant(tiles: Tiles, places: Ints, costs: Floats) -> None:
    """Give each of `places` the least of its costs as a seed: an upper bound on its value."""
    places, costs = places[np.isfinite(costs)], costs[np.isfinite(costs)]
    slots = np.flatnonzero(np.bincount(places // tiles.nodes))
    tiles.seed_row[:] = 0
    tiles.seed_row[slots] = np.arange(1, len(slots) + 1)
    tiles.seeds = np.full((len(slots) + 1, tiles.nodes), np.inf)
    where = tiles.seed_row[places // tiles.nodes], places % tiles.nodes
    np.minimum.at(tiles.seeds, where, tiles.scheme.encoding.encode(costs))
