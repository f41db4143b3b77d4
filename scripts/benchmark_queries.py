"""Timing the queries that a control loop and a route planner make."""

import time

import numpy as np

import patchy_mpi as pm
from pages import markdown
from patchy_mpi.problem.domain import scattered_points

ROUTES = 1000


def seconds(query, points):
    began = time.perf_counter()
    query(points)
    return time.perf_counter() - began


def table(problems, repeats):
    """`problems` has a source and a grid by name. The blocks are in memory, and the code is compiled."""
    rows = []
    for name, (source, grid) in problems.items():
        with pm.solve(source, grid=grid) as solution:
            starts = scattered_points(solution.domain, ROUTES)
            solution.control(starts)
            paths = solution.trajectory(starts)
            row = [name, " × ".join(map(str, solution.summary["grid"]))]
            for query in (solution.value, solution.control):
                times = [min(seconds(query, start) for _ in range(repeats)) * 1e6 for start in starts]
                row.append(f"{np.median(times):.0f} µs ({np.mean(np.less_equal(times, 30)):.1%})")
            routes = np.median([seconds(solution.trajectory, starts) for _ in range(repeats)])
            finite = [path.reached for path in paths if path.status != "unreachable"]
            rows.append([*row, f"{routes:.2f} s", f"{np.mean(finite):.1%}"])
    return markdown(["Problem", "Grid", "`value(x)`", "`control(x)`", f"{ROUTES:,} routes", "Arrive"], rows)
