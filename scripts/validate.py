"""Solve the problems with known answers, and set the estimated errors beside the true ones.

Exits with status 1 on a miss that is not known. A full run rewrites the table in docs/validation.md.
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pages
import patchy_mpi as pm
from patchy_mpi.arrays import shape_text
from validation_problems import CASES as TUNED
from validation_problems_held_out import HELD_OUT

CASES = TUNED | HELD_OUT
PAGE = Path(__file__).parent.parent / "docs" / "validation.md"
LEAST_RATIO, MOST_RATIO, LEAST_COVERED = 0.5, 5.0, 0.9
KNOWN_MISSES = {
    ("oscillator", 2): "too high beside the edge of the reachable set, which coarse grids blur more"
}
KNOWN_MISSES_ON_SMALL_GRIDS = {
    ("obstacle", 2): "too low: the first-order error from the obstacle has not yet taken over",
    ("speed_limit", 2): "too high: only the finest grid has a node on the target's edge",
    ("reeds_shepp", 1): "too high: the coarse grid is only 1.5 times coarser",
}
"""By problem and order. They are marked and counted like any miss, and docs/validation.md explains them."""
WARNING_LABELS = {
    "patch border": "patches",
    "edge of the reachable": "edge",
    "not converging": "refinement",
    "order 2 was": "order",
    "one more update": "residual",
}


@dataclass(frozen=True)
class Outcome:
    grid: tuple[int, ...]
    error: float
    """The true mean error, at the points where both the value and the known answer are finite."""
    estimate: float | None
    covered: float
    """The share of those points at which twice `error(x)` is at least the true error."""
    warnings: list[str]

    @property
    def ratio(self):
        return self.estimate / self.error

    @property
    def passes(self):
        return (
            self.estimate is None or LEAST_RATIO <= self.ratio <= MOST_RATIO and self.covered >= LEAST_COVERED
        )


def measure(case, grid, **options):
    points, truth = case.samples
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.AccuracyWarning)
        solution = pm.solve(case.problem, grid=grid, **options)
    with solution:
        errors, local, summary = (
            np.abs(solution.value(points) - truth),
            solution.error(points),
            solution.summary,
        )
    errors, local = errors[np.isfinite(errors)], local[np.isfinite(errors)]
    estimate = summary["discretisation_error"]
    if estimate is not None and not case.is_known_everywhere:
        estimate = float(np.nanmean(local))
    covered = float(np.mean(2 * local >= errors))
    return Outcome(tuple(summary["grid"]), float(errors.mean()), estimate, covered, summary["warnings"])


def cells(outcome):
    labels = [
        next((WARNING_LABELS[w] for w in WARNING_LABELS if w in text), "other") for text in outcome.warnings
    ]
    judged = ["null", "", ""]
    if outcome.estimate is not None:
        judged = [f"{outcome.estimate:.1e}", f"{outcome.ratio:.2f}", f"{int(100 * outcome.covered)}%"]
    marked = judged if outcome.passes else [f"**{text}**" for text in judged]
    return [f"{outcome.error:.1e}", *marked, ", ".join(labels)]


def overview(outcomes):
    told = [outcome for outcome in outcomes if outcome.estimate is not None]
    ratios, missed = [outcome.ratio for outcome in told] or [np.nan], sum(not o.passes for o in outcomes)
    covered = min((outcome.covered for outcome in told), default=0)
    return (
        f"Of {len(outcomes)} solves, {len(outcomes) - len(told)} give `null` and {missed} miss a limit. "
        f"The estimate is {min(ratios):.2f} to {max(ratios):.2f} times the true error,\n"
        f"with a median of {np.median(ratios):.2f}. The least share covered is {int(100 * covered)}%."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="PROBLEM", help=f"some of {', '.join(CASES)}; writes no page"
    )
    parser.add_argument("--quick", action="store_true", help="small grids; writes no page")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in CASES]:
        parser.error(f"unknown problem {unknown[0]}; the choices are {', '.join(CASES)}")
    rows, outcomes, status = [], [], 0
    known = KNOWN_MISSES | (KNOWN_MISSES_ON_SMALL_GRIDS if arguments.quick else {})
    for name in arguments.names or CASES:
        case = CASES[name]
        for order, patches in (1, 1), (1, 8), (2, 1), (2, 8):
            outcome = measure(
                case, case.small_grid if arguments.quick else case.grid, order=order, patches=patches
            )
            title = case.title + " †" * (not case.is_known_everywhere) + " ‡" * (name in HELD_OUT)
            heading = [title, shape_text(outcome.grid)] if order == patches == 1 else ["", ""]
            rows.append([*heading, order, patches, *cells(outcome)])
            outcomes.append(outcome)
            status |= not (outcome.passes or (name, order) in known)
            print(f"{name:18}", *(f"{cell:>8}" for cell in rows[-1][2:]), flush=True)
    print(overview(outcomes), f"It took {time.process_time():.0f} s.")
    if not (arguments.quick or arguments.names):
        header = ["Problem", "Grid", "Order", "Patches", "True", "Estimate", "Ratio", "Covered", "Warnings"]
        pages.write_blocks(PAGE, {"overview": overview(outcomes), "table": pages.markdown(header, rows)})
    return status


if __name__ == "__main__":
    sys.exit(main())
