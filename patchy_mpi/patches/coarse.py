"""Step 1: the solve on the coarse grid, by rank 0."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.errors import InputError, NotConverged
from patchy_mpi.iteration.subproblem import Iteration, Subproblem, solve_level
from patchy_mpi.iteration.target_points import sample_target
from patchy_mpi.patches.plan import Plan
from patchy_mpi.patches.similar_grids import similar_shape
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.shapes import Points
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.layout import COMPUTED, OWNED, TARGET
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.geometry import scan, stands_in
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import SLAB_NODES, Tiles

HEADROOM = 16.0
"""The stand-in for infinity must be this many times the coarse values, since the fine ones may be larger."""
ROUGH_TOLERANCE = 1e-3
"""The coarse iteration's tolerance, as a share of a second-order error on its grid."""
EXTRAPOLATES_FROM = 6
"""From this ratio of the grids on, a second solve on the coarse one costs next to nothing."""
LEAST_RATIO = 1.4
"""Between grids whose spacings are closer, differences of the values are mostly noise."""


@dataclass(frozen=True)
class Coarse:
    level: Level
    """Dense, first order."""
    on_target: Bools
    error: Floats
    """At each node, how far the level is from the one half as fine: about its own error. For the overlap."""
    boundaries: tuple[Level, ...]
    """The values to hold a patch's boundary at, at first and at second order."""
    comparisons: tuple[Level, ...]
    """Two solutions of the final order, each on a grid clearly coarser than the one before; or none."""


def solve_coarse(model: Model, scheme: Scheme, plan: Plan, on_pause: Callable[[], None]) -> Coarse:
    """Raises SchemeMisfit if the problem turns out to need another scheme."""
    fine, ratio = Grid(model.domain, plan.grid), min(np.divide(plan.grid, plan.coarse))
    stand_in = functools.cache(lambda: _with_target_nodes(model, scheme, fine))

    def halved(shape: tuple[int, ...]) -> tuple[int, ...]:
        return similar_shape(fine, [max(min(n, 3), (n + 1) // 2) for n in shape], model.problem.target)

    def solve_on(shape: tuple[int, ...], guide: Level | None) -> Subproblem:
        # Where paths circle, most of the work would go into digits far below this grid's own error.
        rough = ROUGH_TOLERANCE * scheme.cost_scale / max(shape) ** 2 if ratio >= 1.5 else 0.0
        # On one thread, or the patches would differ from run to run, and no checkpoint would fit them.
        order = plan.order if scheme.rule.moves_every_way else 1  # which factors point sources from the start
        iteration = Iteration(plan.iteration.sweep_limit, order, least_tolerance=rough, finest=plan.grid)
        tiles = Tiles.whole(Grid(model.domain, shape), scheme)
        return solve_level(tiles, model, iteration, guide, on_pause, stand_in=stand_in)

    first = solve_on(halved(plan.coarse), None)
    second = solve_on(plan.coarse, Level.of(first.tiles))
    level = Level.of(second.tiles).dense()
    largest = max(largest_finite(level.values - scheme.origin), _largest_on_target(second))
    scheme.require_headroom(largest, HEADROOM)
    on_target = second.tiles.state[second.tiles.locate_all()] & TARGET > 0
    overlaps = plan.patches > 1 and not plan.exchanges
    error = _difference(Level.of(first.tiles), level) if overlaps else np.zeros(0)
    extrapolates = (
        overlaps and plan.overlap is None and ratio >= EXTRAPOLATES_FROM and scheme.rule.moves_every_way
    )
    is_apart = min(fine.cells / level.grid.cells) >= LEAST_RATIO
    corrected = _corrected(second, on_pause) if is_apart and (plan.order == 2 or extrapolates) else level
    boundaries = (extrapolated(level, corrected, ratio) if extrapolates else level, corrected)

    def at_final_order(part: Subproblem) -> Level:
        return _corrected(part, on_pause) if plan.order == 2 else Level.of(part.tiles).dense()

    try:
        if is_apart:
            comparisons = boundaries[1] if plan.order == 2 else level, at_final_order(first)
        else:
            comparisons = (
                at_final_order(first),
                at_final_order(solve_on(halved(first.tiles.grid.shape), None)),
            )
    except (InputError, NotConverged):  # on a grid that only the error estimate needs
        return Coarse(level, on_target, error, boundaries, ())
    nearer, further = (spacing_ratio(comparison.grid, fine) for comparison in comparisons)
    are_apart = min(nearer, further / nearer) >= LEAST_RATIO
    return Coarse(level, on_target, error, boundaries, comparisons if are_apart else ())


def spacing_ratio(coarse: Grid, fine: Grid) -> float:
    """The geometric mean over the axes that are coarsened. Short ones weigh more, as they do in the error."""
    weights = (fine.cells > coarse.cells) / fine.cells
    return float(np.prod((fine.cells / coarse.cells) ** (weights / (weights.sum() or 1))))


def _difference(rough: Level, level: Level) -> Floats:
    index = np.indices(level.grid.shape).reshape(level.grid.dim, -1).T
    with np.errstate(invalid="ignore"):
        return np.abs(level.scheme.encoding.decode(*rough.interpolate(level.grid, index)) - level.values)


def _largest_on_target(part: Subproblem) -> float:
    """Not read from the stored values, in which one far above the scale is lost as dead."""
    tiles, problem = part.tiles, part.model.problem
    if problem.target is None or not callable(problem.target_value):
        return 0.0
    points = (
        tiles.points(tiles.select(TARGET, TARGET)),
        sample_target(problem.target, tiles.grid, dense=False),
    )
    return largest_finite(part.model.target_value(np.concatenate(points)) - tiles.scheme.origin)


def _corrected(part: Subproblem, on_pause: Callable[[], None]) -> Level:
    return at_second_order(part, on_pause).dense()


def at_second_order(part: Subproblem, on_pause: Callable[[], None]) -> Level:
    """Solve a converged level again. The result has no policy."""
    part.keep_policy = False
    part.begin_second_order(part.cost_factors())
    part.converge(on_pause)
    return Level.of(part.tiles)


def extrapolated(first: Level, second: Level, ratio: float) -> Level:
    """A guess at the first-order values on a grid `ratio` times finer, whose error is that much smaller."""
    return dataclasses.replace(second, value=first.value / ratio + (1 - 1 / ratio) * second.value)


def largest_finite(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))


def _with_target_nodes(model: Model, scheme: Scheme, fine: Grid) -> Model:
    """For a target that a coarse grid misses: the same problem, aimed at some of the target's fine nodes."""
    target, found = model.problem.target, []
    assert target is not None
    slabs = min(fine.shape[0], -(-fine.size // SLAB_NODES))
    for slab in range(slabs):
        marks = np.zeros((slabs,) + (1,) * (fine.dim - 1), np.uint8)
        marks[slab] = OWNED | COMPUTED
        tiles = Tiles(fine, scheme, marks)
        for inside, near in scan(target, tiles):
            points = tiles.points(np.concatenate([inside, near[stands_in(target, fine, tiles.points(near))]]))
            found.append(points[:: len(points) // 256 + 1])
    if not sum(map(len, found)):
        raise InputError(f"the target {target} touches no node of the grid in the box {model.domain}")
    return Model(dataclasses.replace(model.problem, target=Points(np.concatenate(found))))
