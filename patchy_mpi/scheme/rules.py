"""The tables that the kernels' two rules and their window need."""

import functools
import itertools
import math

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.problem.controls import ControlBox, Directions, samples, turned, zoom_steps
from patchy_mpi.scheme.choice import MULTILINEAR
from patchy_mpi.scheme.layout import (
    BOX,
    LANES,
    LISTED,
    METRIC_ROWS,
    SPHERE,
    Ellipsoid,
    Scratch,
    Search,
    Window,
)
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.tiles import Tiles

RING = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])


@functools.cache
def window(dim: int, edge: int) -> Window:
    strides = (edge + 2) ** np.arange(dim - 1, -1, -1)
    steps = np.array(sorted(itertools.product((-1, 0, 1), repeat=dim), key=np.count_nonzero)[1:])
    around = -(-len(steps) // LANES) * LANES
    nodes = np.arange(edge**dim).reshape((edge,) * dim)
    # Lexicographic order, skewed so that successive nodes are no neighbours and their updates can overlap.
    skewed = np.argsort(np.indices(nodes.shape).reshape(dim, -1).T @ 2 ** np.arange(dim)[::-1], kind="stable")
    orders = [
        np.moveaxis(np.flip(nodes, tuple(i for i in range(dim) if down >> i & 1)), leading, 0).ravel()[skewed]
        for leading in range(dim)
        for down in range(2**dim)
    ]
    return Window(
        cells=(edge + 2) ** dim,
        around=around,
        cell_of=(np.indices(nodes.shape).reshape(dim, -1).T + 1) @ strides,
        sweep_orders=np.array(orders),
        steps=steps,
        offsets=np.resize(steps @ strides, around),
        strides=strides,
    )


def scratch(tiles: Tiles, rule: Search | Ellipsoid) -> Scratch:
    dim, view = tiles.grid.dim, window(tiles.grid.dim, tiles.edge)
    if isinstance(rule, Search):
        work = (max(rule.rows, rule.move_rows) * (dim + 1) + rule.move_rows * rule.width) * LANES
    else:
        work = METRIC_ROWS * tiles.nodes + 2 * (METRIC_ROWS + 1) * LANES + (dim + 2) * (dim + 1) * tiles.edge
    return Scratch(
        value=np.zeros(2 * view.cells),
        risk=np.zeros(2 * view.cells),
        watch=np.zeros(view.cells),
        todo=np.zeros(view.cells + LANES, np.uint8),
        blocked=np.zeros(2 * view.cells, np.uint8),
        axis_maps=np.zeros((dim, 2, tiles.edge + 2), np.int64),
        neighbours=np.zeros(len(view.steps), np.int64),
        margin=np.full(view.around, -np.inf),
        ready=np.zeros(tiles.nodes // tiles.edge, np.uint8),
        work=np.zeros(work),
        scanned=np.zeros((rule.rows + rule.move_rows) * LANES if isinstance(rule, Search) else 0),
        policy=np.zeros(dim + 2),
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
    geometry, moves, bounds = LISTED, zoom_steps(model.samples if paper else controls), np.zeros(0)
    on_a_line = moves.shape[2] == 1
    if len(moves) and isinstance(controls, ControlBox):
        geometry, moves = BOX, np.concatenate([moves[-1:], moves])
        bounds = np.array([controls.lo, controls.hi])
    elif len(moves):
        along, across = turned(moves)
        geometry, moves = SPHERE, np.concatenate([along[..., None], across], axis=2)
    scanned, lists, moves = _in_lanes(model.samples[None])[0], _in_lanes(lists), _in_lanes(moves)
    return Search(
        model=model.loop("lanes").address,
        discount=model.problem.discount,
        step=float(tiles.grid.spacing.min()),
        width=model.samples.shape[1],
        rows=len(scanned),
        samples=scanned,
        list_rows=lists.shape[1],
        lists=lists,
        list_of=list_of,
        geometry=geometry,
        line_length=len(model.samples) if on_a_line and not reduced else 0,
        rounds=len(moves),
        move_rows=moves.shape[1],
        moves=moves,
        bounds=bounds,
    )


def ellipsoid_rule(tiles: Tiles, model: Model) -> Ellipsoid:
    dim, view = tiles.grid.dim, window(tiles.grid.dim, tiles.edge)
    if dim == 2:
        faces = RING[None]
    else:
        face = np.column_stack([np.ones(LANES, np.int64), RING])
        faces = np.array([side * np.roll(face, axis, axis=1) for axis in range(3) for side in (1, -1)])
    # Two neighbours share a simplex if one has all the steps of the other, and more.
    overlap, size = view.steps @ view.steps.T, np.count_nonzero(view.steps, axis=1)
    shared = (overlap == np.minimum.outer(size, size)) & (size[:, None] != size)
    turn = np.linalg.qr(np.sqrt(np.arange(2.0, 2 + dim * dim)).reshape(dim, dim))[0]
    checks = samples(Directions(dim, 61)) @ turn
    return Ellipsoid(
        model=model.loop("probes").address,
        probes=np.array([[-np.eye(dim)[0], *np.eye(dim), check] for check in checks]),
        probe_sets=len(checks),
        crawl=tiles.scheme.crawl * float(tiles.grid.cells.min()),
        ring=np.ascontiguousarray(RING.T, np.float64),
        face_offsets=faces @ view.strides,
        adjacent=np.array([np.resize(np.flatnonzero(row), LANES) for row in shared]),
        margins=np.full((tiles.slots, view.around + 1), np.inf),
    )
