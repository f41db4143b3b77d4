#!/usr/bin/env python3
"""Project the speed-up on many ranks, from rank 0's stage and each patch timed alone on one core."""

import argparse
import math
import sys
import time
from operator import itemgetter
from pathlib import Path

import numpy as np

from pages import markdown, write_blocks
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.coarse import solve_coarse
from patchy_mpi.patches.decomposition import colour, scatter
from patchy_mpi.patches.patch import Patch
from patchy_mpi.problem.sources import find_problem
from patchy_mpi.run.plan import make_plan
from patchy_mpi.run.settings import complete, read_settings
from patchy_mpi.scheme.choice import choose_scheme
from patchy_mpi.scheme.model import Model

ROOT = Path(__file__).resolve().parent.parent
VARYING = ROOT / "scripts" / "problems" / "varying_speed.py"
RUNS = 3
"""Each time that counts is the least of this many."""


def first_stage(problem, plan):
    began, model = time.perf_counter(), Model(problem)
    scheme = choose_scheme(model, paper=False, closed_form=True, tol=None)
    whole = colour(solve_coarse(model, scheme, plan, lambda: None), model, plan)
    whole, patches = scatter(Team(), whole, plan.patches)
    return time.perf_counter() - began, model, whole, patches


def measure(problem, count, most, **options):
    """Rank 0's seconds, and (seconds, nodes computed, bytes) of up to `most` evenly chosen patches."""
    settings, problem = complete(read_settings(options), problem, count)
    plan = make_plan(settings, problem)
    serial, model, whole, patches = min((first_stage(problem, plan) for _ in range(RUNS)), key=itemgetter(0))

    def solve(number):
        patch = Patch(number, patches[number], whole, model, plan)
        patch.solve()
        size = sum(array.nbytes for array in patch.part.snapshot().values()) + patch.tiles.table.nbytes
        return patch.seconds, patch.report()["computed"], size

    runs = {number: [solve(number)] for number in range(0, count, -(-count // most))}
    # The slowest of many single runs would mostly measure the machine's noise.
    while len(runs[slowest := max(runs, key=lambda number: min(runs[number]))]) < RUNS:
        runs[slowest].append(solve(slowest))
    return serial, np.array([min(each) for each in runs.values()])


def table(dim, grid, counts, most):
    problem, rows, alone = find_problem(VARYING, {"dim": dim}), [], math.nan
    measure(problem, 2, 1, grid=60, coarse=10)  # compiles
    for count in (1, *counts):
        serial, patches = measure(problem, count, most, grid=grid)
        slowest, _, memory = patches.max(axis=0)
        alone = serial + slowest if count == 1 else alone
        speed_up = alone / (serial + slowest)
        rows.append(
            [
                count if len(patches) == count else f"{count} ({len(patches)} timed)",
                f"{serial:.3f} s",
                f"{slowest:.3f} s",
                f"{patches[:, 1].mean() * count / grid**dim:.2f} N",
                f"{speed_up:.1f}",
                f"{speed_up / count:.0%}",
                f"{memory / 1e6:.0f} MB",
                # Two messages per border and iteration; a front needs an iteration per node on its way.
                f"{2 * (count - 1) * (grid // 2):,}",
            ]
        )
        print(dim, *rows[-1], sep="  ", file=sys.stderr, flush=True)
    header = ["Ranks", "Rank 0's stage", "Slowest patch", "Computed", "Projected speed-up", "Efficiency"]
    return markdown([*header, "Memory per rank", "DD messages"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 8, 64, 256, 1024])
    parser.add_argument(
        "--most", type=int, default=64, help="time at most this many patches per row (default: 64)"
    )
    parser.add_argument("--dims", type=int, nargs="+", choices=[2, 3], default=[2, 3])
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="small grids, to check that the script works")
    choice.add_argument("--write-docs", action="store_true", help="put the tables into docs/performance.md")
    arguments = parser.parse_args()
    for dim in arguments.dims:
        grid = ({2: 300, 3: 40} if arguments.quick else {2: 8000, 3: 512})[dim]
        text = table(dim, grid, [2, 8] if arguments.quick else arguments.ranks, arguments.most)
        print(f"## {grid} nodes per axis in {dim} dimensions\n\n{text}\n")
        if arguments.write_docs:
            write_blocks(ROOT / "docs" / "performance.md", {f"scaling{dim}d": text})


if __name__ == "__main__":
    main()
