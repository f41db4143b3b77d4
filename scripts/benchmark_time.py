#!/usr/bin/env python3
"""The tide problem: the march beside time as an ordinary axis, and over a horizon ten times as long.

Take times with nothing else running.
"""

import argparse
import tempfile

import numpy as np

from benchmark_runs import ours
from compare_release import ROOT, source_tree
from pages import machine, markdown

TIDE = ROOT / "scripts" / "problems" / "tide.py"


def mean_error(values):
    """On [-1.5, 1.5]² at time 0, where the value is the least T with |x + (1.5 sin T, 0)| <= 0.3 + T."""
    axis = np.linspace(-4, 4, len(values))
    inner = np.abs(axis) <= 1.5
    x, y = np.meshgrid(axis[inner], axis[inner], indexing="ij")
    exact = np.full(x.shape, np.inf)
    for duration in np.linspace(8, 0, 8001):
        exact[np.hypot(x + 1.5 * np.sin(duration), y) <= 0.3 + duration] = duration
    return np.abs(values[inner][:, inner, 0] - exact).mean()


def row(name, nodes, stored, *options, repeats=1, **variables):
    def solve(grid):
        return ours(TIDE, "--grid", grid, *options, ranks=1, values=True, memory=True, **variables)

    solve("21x21x3")  # compiles
    runs = sorted((solve(f"{nodes}x{nodes}x{stored}") for _ in range(repeats)), key=lambda run: run["wall"])
    run = runs[repeats // 2]
    times = (f"{seconds:.2f} s" for seconds in (run["seconds"]["total"], run["wall"]))
    return [name, stored, f"{mean_error(run['values']):.4f}", *times, f"{run['peak'] / 1e6:.0f} MB"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", metavar="COMMIT", help="whose ordinary axis to time (default: this code's)"
    )
    parser.add_argument("--quick", action="store_true", help="a small grid, to see that it runs")
    arguments = parser.parse_args()
    nodes = 41 if arguments.quick else 201
    with tempfile.TemporaryDirectory() as scratch:
        other = {"PYTHONPATH": str(source_tree(arguments.against, scratch))} if arguments.against else {}
        rows = [
            row("An ordinary axis", nodes, nodes // 2 + 1, "--set", "marched=false", **other),
            row("Order 1", nodes, 26, repeats=3),
            row("Order 2", nodes, 26, "--order", 2, repeats=3),
            row("Order 1, ten times the horizon", nodes, 251, "--set", "horizon=80"),
        ]
    print(f"{nodes}² nodes, one rank; {machine()}\n")
    print(markdown(["", "Stored times", "Mean error", "Solve", "Whole process", "Peak memory"], rows))


if __name__ == "__main__":
    main()
