#!/usr/bin/env python3
"""Compare this code with another version: values on the built-in problems, and the benchmark's times.

The exit status is 1 if a value or a time is beyond its limit. Take times with nothing else running.
"""

import argparse
import compileall
import contextlib
import functools
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmark_runs import medians, ours
from pages import markdown

ROOT = Path(__file__).resolve().parent.parent
VARYING, CAR = (ROOT / "scripts" / "problems" / name for name in ("varying_speed.py", "car.py"))
GRIDS = dict.fromkeys(("eikonal", "fan", "zermelo", "obstacles", "lunar", "lqr"), 64)
GRIDS |= dict.fromkeys(("eikonal3d", "fan3d", "brockett"), 24)
VARIANTS = ("--patches 1", "--patches 1 --order 2", "--patches 1 --scheme paper", "--patches 4")
TIMED = {
    "Varying speed 800²": (VARYING, "--grid", 800),
    "Varying speed 3000²": (VARYING, "--grid", 3000),
    "Varying speed 200³": (VARYING, "--set", "dim=3", "--grid", 200),
    "Zermelo 2001²": ("zermelo", "--grid", 2001),
    "Zermelo 800², order 2": ("zermelo", "--grid", 800, "--order", 2),
    "LQR 800²": ("lqr", "--grid", 800),
    "Dubins 128² × 64": (CAR, "--grid", "128x128x64"),
    "Brockett 100³": ("brockett", "--grid", 100),
}


def source_tree(version, scratch):
    """The folder that holds the package of `version`, which is such a folder or a commit."""
    if (Path(version) / "patchy_mpi").is_dir():
        return Path(version).resolve()
    archive = subprocess.run(["git", "-C", ROOT, "archive", version, "patchy_mpi"], capture_output=True)
    if archive.returncode:
        sys.exit(f"{version} is neither a folder that holds patchy_mpi nor a commit")
    tree = Path(scratch, "other")
    tree.mkdir()
    subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
    return tree


def compare_values(solvers, arguments):
    """A table, and whether all of it is within the limit."""
    rows = []
    for problem in arguments.problems:
        for variant in VARIANTS:
            options = (problem, "--grid", GRIDS[problem], *variant.split())
            theirs, mine = (solve(*options, ranks=1, values=True)["values"] for solve in solvers)
            finite = np.isfinite(theirs) & np.isfinite(mine)
            gap = np.abs(theirs[finite] - mine[finite])
            unmatched = (np.isfinite(theirs) != np.isfinite(mine)).sum()
            agrees = gap.max() <= arguments.tolerance and not unmatched
            rows.append([problem, f"`{variant}`", f"{gap.mean():.1e}", f"{gap.max():.1e}", unmatched, agrees])
    return markdown(["Problem", "Options", "Mean", "Largest", "inf in one only", "Agrees"], rows), all(
        row[-1] for row in rows
    )


def compare_times(solvers, arguments):
    """The two versions take turns, so that a change in the machine's load hits both."""
    rows = []
    for name, options in TIMED.items():
        runs = {
            f"{name}, {label}": functools.partial(solve, *options, ranks=arguments.ranks)
            for label, solve in zip(("other", "this"), solvers, strict=True)
        }
        if arguments.quick:
            runs = {label: functools.partial(run, "--grid", 24) for label, run in runs.items()}
        for run in runs.values():
            run()  # fills the compile cache
        theirs, mine = medians(runs, arguments.repeats).values()
        ratio, inner = mine["wall"] / theirs["wall"], mine["seconds"]["total"] / theirs["seconds"]["total"]
        times = [f"{theirs['wall']:.2f} s", f"{mine['wall']:.2f} s", f"{ratio:.2f}", f"{inner:.2f}"]
        rows.append(
            [name, *times, f"{updates(theirs):.1f}, {updates(mine):.1f}", ratio <= arguments.slowdown]
        )
    header = ["Run", "Other", "This", "This / other", "After start-up", "Updates per node", "In time"]
    return markdown(header, rows), all(row[-1] for row in rows)


def updates(summary):
    return sum(patch["updates"] for patch in summary["patches"]) / math.prod(summary["grid"])


def main():
    tables = {"values": compare_values, "times": compare_times}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("version", help="a commit, or a folder that holds patchy_mpi")
    add("--tables", nargs="+", choices=tables, default=list(tables))
    add("--problems", nargs="+", choices=GRIDS, default=list(GRIDS), help="whose values are compared")
    add("--tolerance", type=float, default=1e-6, help="largest difference of values (default: 1e-6)")
    add("--slowdown", type=float, default=1.1, help="largest ratio of times (default: 1.1)")
    add("--repeats", type=int, default=3, help="runs behind each median (default: 3)")
    add("--ranks", type=int, default=2, help="of the timed runs (default: 2)")
    add("--quick", action="store_true", help="time tiny grids, to check that the script works")
    arguments, passed = parser.parse_args(), True
    with tempfile.TemporaryDirectory() as scratch:
        trees = source_tree(arguments.version, scratch), ROOT
        for tree in trees:
            compileall.compile_dir(tree / "patchy_mpi", quiet=1)  # as an ordinary install does
        solvers = [functools.partial(ours, PYTHONPATH=str(tree)) for tree in trees]
        # `python -m` looks in the working folder first, so that must hold neither version.
        with contextlib.chdir(scratch):
            for name in arguments.tables:
                table, is_within_limit = tables[name](solvers, arguments)
                print(f"## {name}\n\n{table}\n", flush=True)
                passed &= is_within_limit
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
