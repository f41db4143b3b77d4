"""How good a marched solution is. This only estimates; `run.verdict` decides what follows."""

import math

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.marching.boxes import Box
from patchy_mpi.marching.coarse import CoarseSolution
from patchy_mpi.marching.course import Course
from patchy_mpi.marching.frame import space_of
from patchy_mpi.marching.probes import Probes
from patchy_mpi.marching.spool import Spool, read_merged
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.accuracy import Accuracy
from patchy_mpi.patches.coarse import largest_finite, spacing_ratio
from patchy_mpi.patches.patchy_error import SMALL_VALUE, PatchyErrors
from patchy_mpi.patches.richardson import GridError, extrapolate, median
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.encoding import REACHABLE_RISK

SAFETY = 4.0
"""Borders are compared at the stored times only, and a path may cross several."""
LEAST_RATIO = 1.3
"""Grids that differ by less tell nothing about the order."""


def assess(
    team: Team,
    course: Course,
    spools: list[Spool],
    census: Ints,
    probes: Probes,
    coarse: list[CoarseSolution],
) -> Accuracy:
    """Collective. `census` sums up this rank's patches, and `coarse` has the finer solution first."""
    mine = spools[team.rank :: team.size]
    with team.together():
        sampled = [_sample(spool, probes) for spool in mine]
    fine = np.empty(probes.nodes.shape[:2])
    for rows, values in (part for report in team.gather(sampled) for part in report):
        fine.flat[rows] = values
    scheme, space = course.pace.scheme, probes.space
    small = SMALL_VALUE * median(np.abs(np.append(fine[np.isfinite(fine)], 0.0))) + scheme.tolerance
    with team.together():
        mismatches = [(0.0, 0.0, 0, 0), *(_mismatch(spool, spools, space, small) for spool in mine)]
    found = np.concatenate(team.gather(mismatches))
    (residual, relative, _, missed), borderline = found.max(axis=0).tolist(), int(found[:, 2].sum())
    coarse_step = course.pace.cell_cost(coarse[0].grid)
    largest = math.inf if missed else SAFETY * residual
    patchy = PatchyErrors(residual, relative, residual / coarse_step, largest, borderline_nodes=borderline)
    grid = team.on_first(lambda: _grid_error(course, probes, fine, coarse))
    free, finite, infinite = np.sum(team.gather(census), axis=0).tolist()
    reachable = finite / free if free else float(not infinite)
    error_map = None if grid.by_cell is None else grid.by_cell + residual
    unconverged = course.tolerance * (spools[0].kept != spools[0].owned)  # each patch ends its periods alone
    return Accuracy(patchy, grid, error_map, reachable, 0.0, largest_finite(fine), unconverged)


def _sample(spool: Spool, probes: Probes) -> tuple[Ints, Floats]:
    """Which probes the patch owns, and their values."""
    box, values = spool.owned, []
    is_owned = np.logical_and.reduce((probes.nodes >= box.first) & (probes.nodes < box.end), axis=2)
    for time, nodes, chosen in zip(probes.times.tolist(), probes.nodes, is_owned, strict=True):
        values.append(spool.read(range(time, time + 1), box)["value"][0, *(nodes[chosen] - box.first).T])
    return np.flatnonzero(is_owned), np.concatenate(values)


def _mismatch(spool: Spool, spools: list[Spool], space: Grid, small: float) -> tuple[float, float, int, int]:
    """Between the nodes that a patch kept beside its own, and their owners' word.

    The largest difference, also as a share of the value; how many nodes are finite on one side only; and how
    many of those are not just on the blurred edge of the reachable set.
    """
    largest, relative, borderline, missed = 0.0, 0.0, 0, 0
    for face, wrapped in _faces(spool, space):
        for times in (range(number, number + 1) for number in range(spool.count)):
            mine, theirs = spool.read(times, face), read_merged(spools, times, wrapped)[0]
            is_known = np.isfinite(mine["value"]) & np.isfinite(theirs["value"])
            differences = np.abs(mine["value"][is_known] - theirs["value"][is_known])
            largest = max(largest, differences.max(initial=0.0))
            relative = max(
                relative, (differences / (np.abs(theirs["value"][is_known]) + small)).max(initial=0.0)
            )
            borderline += int(np.sum(np.isinf(mine["value"]) != np.isinf(theirs["value"])))
            missed += int(np.sum(np.abs(mine["risk"] - theirs["risk"]) > REACHABLE_RISK))
    return largest, relative, borderline, missed


def _faces(spool: Spool, space: Grid) -> list[tuple[Box, Box]]:
    """The kept layers beside the owned nodes, each as the spool counts it and as the grid does."""
    owned, kept = spool.owned, spool.kept
    return [
        (owned.along(axis, node, node + 1), owned.along(axis, node % count, node % count + 1))
        for axis, count in enumerate(space.shape)
        for node in (owned.first[axis] - 1, owned.end[axis])
        if kept.first[axis] <= node < kept.end[axis]
    ]


def _grid_error(course: Course, probes: Probes, fine: Floats, coarse: list[CoarseSolution]) -> GridError:
    ratios = [spacing_ratio(space_of(solution.grid), probes.space) for solution in coarse]
    if len(ratios) < 2 or min(ratios[0], ratios[1] / ratios[0]) < LEAST_RATIO:
        return GridError()
    samples = [probes.as_map(values) for values in (fine, *(solution.samples for solution in coarse))]
    noise = course.pace.scheme.tolerance * len(course.steps) + course.tolerance
    return extrapolate(probes.cells, samples, ratios, course.pace.order, noise)
