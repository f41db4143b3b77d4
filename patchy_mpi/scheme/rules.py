"""The tables that the kernels' two rules and their window need."""

import functools
import itertools
import math

import numpy as np

from patchy_mpi.arrays import Floats, Ints, aligned
from patchy_mpi.problem.controls import ControlBox, Directions, samples, turned, zoom_steps
from patchy_mpi.scheme.choice import MULTILINEAR
from patchy_mpi.scheme.layout import BOX, LANES, LISTED, SPHERE, Ellipsoid, Scratch, Search, Window
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.tiles import Tiles

LINE_ROUNDS = 16
"""Enough to reach round-off. Beside a forbidden node the best control lies in a notch as steep as `dead`."""


def _steps(dim: int) -> Ints:
    return np.array(list(itertools.product((-1, 0, 1), repeat=dim)), np.int64)


@functools.cache
def window(dim: int, edge: int) -> Window:
    steps, powers = _steps(dim), np.arange(dim - 1, -1, -1)
    row_strides = (edge + 2) ** powers // (edge + 2)
    swaps = np.tile(np.arange(dim), (dim, 1))
    swaps[:, -1], swaps[range(dim), range(dim)] = range(dim), dim - 1
    tile, place = np.divmod(np.indices((edge + 2,) * dim).reshape(dim, -1).T - 1, edge)
    cells = np.column_stack([(tile + 1) @ 3**powers, place @ edge**powers])
    lines = cells[(tile[:, -1] != 0) | (place[:, -1] % LANES == 0)]
    fetches = -(-len(lines) // edge ** (dim - 1))
    return Window(
        rows=(edge + 2) ** (dim - 1),
        fetches=fetches,
        cache_lines=np.resize(lines, (edge ** (dim - 1), fetches, 2)),
        steps=steps,
        strides=3**powers,
        nearest_first=np.argsort(np.count_nonzero(steps, axis=1), kind="stable"),
        swapped=np.array([(steps[:, swap] + 1) @ 3**powers for swap in swaps]),
        row_steps=steps[::3] @ row_strides,
        row_strides=row_strides[swaps],
        node_strides=edge**powers,
        lane_nodes=np.outer(edge**powers, np.arange(LANES) % edge),
    )


def scratch(tiles: Tiles, rule: Search | Ellipsoid) -> Scratch:
    dim, side = tiles.grid.dim, tiles.edge + 2
    rows = side ** (dim - 1)
    # The kernels of the rules say how they divide this up.
    if isinstance(rule, Search):
        state = 2 * dim + 5 + rule.width + tiles.fields.shape[1]
        work = (rule.most * (rule.width + 2 * dim + 4) + state) * LANES
    else:
        metric = dim * (dim + 3) // 2
        work = metric * tiles.nodes + (3 * metric + 2 + (dim + 2) * (dim + 1) * tiles.edge) * LANES
    return Scratch(
        value=np.zeros(rows * side + LANES),
        risk=np.zeros(rows * side + LANES),
        inner=np.zeros(rows, np.int64),
        free=np.zeros(rows, np.int64),
        dirty=np.zeros(rows, np.int64),
        blocked=np.zeros(rows, np.int64),
        sources=np.zeros((rows, 3), np.int64),
        axis_maps=np.zeros((dim, 2, side), np.int64),
        neighbours=np.zeros(3**dim, np.int64),
        around=aligned(4 * 3**dim * LANES, 0.0),
        shut=np.zeros(3**dim, np.int64),
        margin=np.zeros(3**dim),
        ready=np.zeros(tiles.nodes // LANES, np.uint8),
        work=aligned(work, 0.0),
        policy=aligned((dim + 2) * LANES, 0.0),
        tally=np.zeros(16),
        findings=np.zeros((0, 3)),
    )


def _in_lanes(lists: Floats) -> Floats:
    """(lists, count, width) as (lists, rows, width, LANES), the last row filled by repeating."""
    rows = -(-lists.shape[1] // LANES)
    filled = lists[:, np.arange(rows * LANES) % max(lists.shape[1], 1)]
    return np.ascontiguousarray(filled.reshape(len(lists), rows, LANES, lists.shape[2]).swapaxes(2, 3))


def nearby_controls(directions: Floats, factor: float) -> Floats:
    """The paper's AO3: for each direction, those within pi / factor of it, (count, most, width)."""
    cosines = directions @ directions.T
    ranked = np.argsort(-cosines, axis=1, kind="stable")
    counts = (cosines >= math.cos(math.pi / factor) - 1e-12).sum(axis=1, keepdims=True)
    return directions[np.take_along_axis(ranked, np.arange(counts.max()) % counts, axis=1)]


def search_rule(tiles: Tiles, model: Model, reduced: tuple[Floats, Ints] | None) -> Search:
    """`reduced` has several lists of controls, and for each place the one to scan."""
    controls, paper = model.problem.controls, tiles.scheme.rule == MULTILINEAR
    lists, list_of = reduced or (model.samples[None, :0], np.zeros(0, np.int64))
    moves = zoom_steps(model.samples if paper else controls, LINE_ROUNDS)
    geometry, bounds, on_a_line = LISTED, np.zeros(0), moves.shape[2] == 1
    if len(moves) and isinstance(controls, ControlBox):
        geometry, moves = BOX, np.concatenate([zoom_steps(controls)[-1:], moves])
        bounds = np.array([controls.lo, controls.hi])
    elif len(moves):
        along, across = turned(moves)
        geometry, moves = SPHERE, np.concatenate([along[..., None], across], axis=2)
    scanned = np.repeat(model.samples[..., None], LANES, axis=2)
    if paper:
        scanned, lists = _in_lanes(model.samples[None])[0], _in_lanes(lists)
    return Search(
        model=model.loop("lanes").address,
        multilinear=paper,
        discount=model.problem.discount,
        step=float(tiles.grid.spacing.min()),
        width=model.samples.shape[1],
        count=len(scanned),
        samples=scanned,
        list_length=lists.shape[1],
        lists=np.ascontiguousarray(lists),
        list_of=list_of,
        geometry=geometry,
        on_a_line=on_a_line and not reduced,
        rounds=len(moves),
        move_count=moves.shape[1],
        moves=np.ascontiguousarray(moves),
        bounds=bounds,
        most=max(len(scanned), moves.shape[1]),
    )


def ellipsoid_rule(tiles: Tiles, model: Model) -> Ellipsoid:
    dim = tiles.grid.dim
    checks, further, adjacent = _ellipsoid_tables(dim)
    return Ellipsoid(
        model=model.loop("probes").address,
        checks=np.resize(checks, (len(checks) + tiles.edge, dim)),
        check_count=len(checks),
        crawl=tiles.scheme.crawl * float(tiles.grid.cells.min()),
        steps=_steps(dim).astype(np.float64),
        further=further,
        adjacent=adjacent,
        margins=np.full((tiles.slots, 3**dim), np.inf),
    )


@functools.cache
def _ellipsoid_tables(dim: int) -> tuple[Floats, Ints, Floats]:
    steps = _steps(dim)
    # Two neighbours share a simplex if one has all the steps of the other, and more.
    size = np.count_nonzero(steps, axis=1)[:, None]
    further = (steps @ steps.T == size) & (size < size.T) & (size > 0)
    adjacent = [steps[np.resize(np.flatnonzero(row), LANES)].T for row in further | further.T]
    turn = np.linalg.qr(np.sqrt(np.arange(2.0, 2 + dim * dim)).reshape(dim, dim))[0]
    checks = samples(Directions(dim, 61)) @ turn
    return checks, further @ (1 << np.arange(3**dim)), np.array(adjacent, float, order="C")
