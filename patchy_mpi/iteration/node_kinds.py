"""Sorting a patch's nodes into target, blocked and free, and giving them their first values."""

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.iteration.near_target import straight_costs
from patchy_mpi.problem.domain import widths
from patchy_mpi.scheme.layout import BLOCKED, COMPUTED, DIRTY, FREE, STORED, TARGET
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import covers, scan, stands_in
from patchy_mpi.tiles.tiles import CHUNK_NODES, SLAB_NODES, Tiles


def lay_out(tiles: Tiles, model: Model, *, survey: bool) -> None:
    """Set the BLOCKED, TARGET and FREE bits, the fields and the seeds.

    Nodes that cannot move are blocked too. Looking for them everywhere is the `survey`; without it only
    the boundary is searched, and the kernel reports any other that it meets.
    """
    problem, grid = model.problem, tiles.grid
    tiles.state &= ~np.uint8(BLOCKED | TARGET | FREE | DIRTY)
    tiles.fields = np.zeros((tiles.state.size, len(problem.fields)))
    for slots in tiles.chunks() if problem.fields else ():
        places = tiles.places(slots)
        tiles.fields[places] = fields = model.fields_at(tiles.points(places))
        tiles.state[places[np.isnan(fields).any(axis=1)]] |= BLOCKED
    for inside, near in scan(problem.obstacles, tiles) if problem.obstacles else ():
        tiles.state[inside] |= BLOCKED
        tiles.state[near[stands_in(problem.obstacles, grid, tiles.points(near))]] |= BLOCKED  # type: ignore[arg-type]
    beside_target = [np.zeros(0, np.int64)]
    for inside, near in scan(problem.target, tiles) if problem.target else ():
        tiles.state[inside[tiles.state[inside] & BLOCKED == 0]] |= TARGET
        beside_target.append(near[tiles.state[near] & BLOCKED == 0])
    unsorted = STORED | BLOCKED | TARGET
    for places in _pieces(tiles.select(unsorted if survey else unsorted | COMPUTED, STORED)):
        tiles.state[places[_is_stuck(tiles, model, tiles.points(places), tiles.fields[places])]] |= BLOCKED
    near = np.concatenate(beside_target)
    _plant_seeds(tiles, model, near[tiles.state[near] & BLOCKED == 0], survey)
    for start in range(0, tiles.state.size, SLAB_NODES):
        state = tiles.state[start : start + SLAB_NODES]
        state |= (state & (COMPUTED | BLOCKED | TARGET) == COMPUTED).view(np.uint8) * np.uint8(FREE)


def start_values(tiles: Tiles, model: Model) -> None:
    """Make every value dead but the target's."""
    tiles.allocate()
    for places in _pieces(tiles.select(TARGET, TARGET)):
        value = model.problem.target_value
        tiles.put(
            places,
            tiles.scheme.encoding.encode(
                model.target_value(tiles.points(places)) if callable(value) else value
            ),
            0,
        )


def _pieces(places: Ints, size: int = CHUNK_NODES) -> list[Ints]:
    return [places[start : start + size] for start in range(0, len(places), size)]


def _is_stuck(tiles: Tiles, model: Model, points: Floats, fields: Floats) -> Bools:
    """Where no control moves the state. With a discount, staying put has a finite cost and is allowed."""
    stuck = np.arange(len(points))
    for controls in np.split(model.samples, range(1, len(model.samples), 16)):
        velocity, cost = model.evaluate(points[stuck], controls[None], fields[stuck])
        still = (np.abs(velocity) <= tiles.scheme.least_speed * widths(model.domain)[:, None, None]).all(
            axis=0
        )
        stuck = stuck[((still & (model.problem.discount == 0)) | (cost == np.inf)).all(axis=1)]
        if not len(stuck):
            break
    result = np.zeros(len(points), bool)
    result[stuck] = True
    return result


def _plant_seeds(tiles: Tiles, model: Model, near: Ints, survey: bool) -> None:
    """Give the nodes `near` the target their cost of going straight to it."""
    problem, grid, target = model.problem, tiles.grid, model.problem.target

    def is_blocked(points: Floats) -> Bools:
        # Not read from the tiles, which may end before the node: all patches must agree.
        fields = model.fields_at(points)
        blocked = np.isnan(fields).any(axis=1) | _is_stuck(tiles, model, points, fields)
        return blocked | covers(problem.obstacles, grid, points) if problem.obstacles else blocked

    has_walls = bool(survey or problem.obstacles or problem.fields)
    costs = [np.zeros(0)]
    for places in _pieces(near, max(1, 4 * CHUNK_NODES // max(len(model.samples), 32))):
        assert target is not None
        points = tiles.points(places)
        thin = stands_in(target, grid, points)
        if not tiles.scheme.rule.is_refined:
            costs.append(np.full(len(places), np.inf))
        else:
            costs.append(
                straight_costs(model, tiles.scheme, grid, points, thin, is_blocked if has_walls else None)
            )
        tiles.state[places[thin & np.isinf(costs[-1])]] |= TARGET
    cost = np.concatenate(costs)
    seeded, cost = near[np.isfinite(cost)], cost[np.isfinite(cost)]
    slots = np.flatnonzero(np.bincount(seeded // tiles.nodes))
    tiles.seed_row[:] = 0
    tiles.seed_row[slots] = np.arange(1, len(slots) + 1)
    tiles.seeds = np.full((len(slots) + 1, tiles.nodes), np.inf)
    tiles.seeds[tiles.seed_row[seeded // tiles.nodes], seeded % tiles.nodes] = tiles.scheme.encoding.encode(
        cost
    )
