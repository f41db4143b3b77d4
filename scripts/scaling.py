#!/usr/bin/env python3
"""Project the speed-up on many ranks from their work on one core, and check the model on two real ranks."""

import argparse
import functools
import math
import sys
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import scaling_replay
from benchmark_runs import ours
from pages import markdown, write_blocks
from patchy_mpi.arrays import shape_text
from patchy_mpi.problem.sources import find_problem

ROOT = Path(__file__).resolve().parent.parent
LARGEST_EXCHANGE = 64
"""Ranks. An exchange is replayed whole, so its grid must fit into this machine."""
REPEAT_BELOW = 3.0
"""Seconds of work below which noise matters most and is cheap to remove: the best of three runs counts."""


class Case(NamedTuple):
    title: str
    file: str
    grid: tuple[int, ...]
    small_grid: tuple[int, ...]
    most_timed: int = 8
    """Of independent patches."""

    @property
    def path(self):
        return ROOT / "scripts" / "problems" / self.file

    @property
    def parameters(self):
        return {"dim": len(self.grid)} if self.file == "varying_speed.py" else {}

    @property
    def arguments(self):
        parameters = [f"--set={name}={value}" for name, value in self.parameters.items()]
        return [self.path, *parameters, "--grid", "x".join(map(str, self.grid))]


CASES = {
    "2d": Case("Varying speed", "varying_speed.py", (8000,) * 2, (300,) * 2, 32),
    "3d": Case("Varying speed", "varying_speed.py", (512,) * 3, (40,) * 3),
    "car": Case("4D car", "car4d.py", (96, 96, 64, 40), (16, 16, 12, 8), 1),
}
CHECKED = [
    CASES["3d"]._replace(grid=(256,) * 3),
    Case("Dubins", "car.py", (128, 128, 64), (24, 24, 16)),
    CASES["car"]._replace(grid=(48, 48, 32, 20)),
    CASES["car"],
]
WEAK_EDGE = 128


@functools.cache
def project(case, ranks, exact=False):
    problem = find_problem(case.path, case.parameters)
    run = functools.partial(scaling_replay.project, problem, ranks, case.most_timed, exact=exact)
    scaling_replay.project(problem, 2, grid=case.small_grid, exact=exact)  # loads the kernels
    runs = [run(grid=case.grid)]
    if runs[0].seconds * (ranks if exact else min(ranks, case.most_timed)) < REPEAT_BELOW:
        runs += [run(grid=case.grid) for _ in range(2)]
    best = min(runs, key=attrgetter("seconds"))
    print(case.title, case.grid, ranks, "exact" * exact, best, file=sys.stderr, flush=True)
    return best


def columns(case, ranks, ideal_seconds):
    """Rank 0's stage, the work and the efficiency: by default, and then with an exchange."""
    default = project(case, ranks)
    row = [f"{default.first_stage:.2f} s", f"{default.computed / math.prod(case.grid):.2f} N"]
    row += [f"{default.seconds:.2f} s", f"{ideal_seconds / default.seconds:.0%}"]
    if not 1 < ranks <= LARGEST_EXCHANGE:
        return [*row, "", "", ""]
    exact = project(case, ranks, exact=True)
    return [*row, exact.rounds, f"{exact.seconds:.2f} s", f"{ideal_seconds / exact.seconds:.0%}"]


HEADER = ["Rank 0's stage", "Computed", "Time", "Efficiency", "`--exact`: rounds", "time", "efficiency"]


def strong_table(cases, counts):
    rows = []
    for case in cases:
        alone = project(case, 1).seconds
        # Each independent patch of a car is most of the grid, so more ranks would show nothing new.
        for ranks in [1, *(n for n in counts if n <= LARGEST_EXCHANGE or case.most_timed > 1)]:
            title = f"{case.title}, {shape_text(case.grid)}" * (ranks == 1)
            rows.append([title, ranks, *columns(case, ranks, alone / ranks)])
    return markdown(["Problem", "Ranks", *HEADER], rows)


def weak_table(edge, counts):
    cases = {n: CASES["3d"]._replace(grid=(round(edge * n ** (1 / 3)),) * 3) for n in (1, *counts)}
    alone = project(cases[1], 1).seconds
    rows = [[f"{case.grid[0]}³", ranks, *columns(case, ranks, alone)] for ranks, case in cases.items()]
    return markdown(["Grid", "Ranks", *HEADER], rows)


def check_table(cases):
    rows = []
    for case in cases:
        projected = project(case, 2, exact=True).seconds
        one, two = (
            min((ours(*case.arguments, *more, ranks=ranks) for _ in range(2)), key=lambda r: r["wall"])
            for ranks, more in [(1, []), (2, ["--exact"])]
        )
        measured = sum(two["seconds"][stage] for stage in ("coarse", "colouring", "solve"))
        work = sum(patch["updates"] for patch in two["patches"]) / one["patches"][0]["updates"]
        times = [f"{projected:.2f} s", f"{measured:.2f} s", f"{one['wall'] / two['wall']:.2f}"]
        rows.append([f"{case.title}, {shape_text(case.grid)}", f"{work:.2f}", *times])
    header = ["Problem", "Updates / undivided", "Projected", "Measured", "Whole process: 1 rank / 2 ranks"]
    return markdown(header, rows)


def memory_table(case):
    rows, alone = [], None
    for ranks, more in [(1, []), (8, ["--exact"])]:
        idle, peak = (
            ours(*case._replace(grid=grid).arguments, *more, ranks=ranks, memory=True)["peak"]
            for grid in (case.small_grid, case.grid)
        )
        alone = alone or (peak, peak - idle)
        shares = [f"{peak / alone[0]:.0%}", f"{(peak - idle) / alone[1]:.0%}"]
        rows.append([ranks, f"{peak / 1e6:.0f} MB", f"{idle / 1e6:.0f} MB", *shares])
    return markdown(["Ranks", "Largest rank", "Idle", "Share of one rank's", "Share above idle"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    tables = ["strong", "weak", "replay", "memory"]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--ranks", type=int, nargs="+", default=[8, 64, 1024])
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="small grids, to check that the script works")
    choice.add_argument("--write-docs", action="store_true", help="put the tables into docs/scaling.md")
    arguments = parser.parse_args()
    counts = [8] if arguments.quick else arguments.ranks

    def sized(cases):
        return [case._replace(grid=case.small_grid) if arguments.quick else case for case in cases]

    makers = {
        "strong": lambda: strong_table(sized(map(CASES.get, arguments.cases)), counts),
        "weak": lambda: weak_table(20 if arguments.quick else WEAK_EDGE, counts),
        "replay": lambda: check_table(sized(CHECKED[:1] if arguments.quick else CHECKED)),
        "memory": lambda: "Needs a large grid." if arguments.quick else memory_table(CASES["car"]),
    }
    for name in arguments.tables:
        text = makers[name]()
        print(f"## {name}\n\n{text}\n", flush=True)
        if arguments.write_docs:
            write_blocks(ROOT / "docs" / "scaling.md", {name: text})


if __name__ == "__main__":
    main()
