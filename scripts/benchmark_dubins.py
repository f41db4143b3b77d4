"""The Dubins car beside hj_reachability, with errors against the exact lengths."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmark_runs import library_call, medians
from pages import markdown

CAR = Path(__file__).parent / "problems" / "car.py"
PEER = Path(__file__).with_name("dubins_by_level_sets.py")
TURNING_RADIUS, TARGET_RADIUS = 0.5, 0.25
COMPARED = 1.0
"""From within this of the middle along each axis, no shortest path leaves the box."""
RIM_POINTS = 1000
"""So the exact lengths are at most about 0.002 too long, and mostly a thousandth of that."""
EVERY = 3
"""Of the nodes along each axis."""
ACCURACIES = ("low", "very_high")


def _to_point(ahead, left):
    """In turning radii: turning left and then going straight, or right and then left. Each may be inf."""
    to_left, to_right = np.hypot(ahead, left - 1), np.hypot(ahead, left + 1)
    with np.errstate(invalid="ignore"):
        straight = np.sqrt(to_left**2 - 1)
        turn = np.arctan2(ahead, 1 - left) - np.arctan(straight)
        away = np.arctan2(ahead, left + 1) + np.arccos((3 + to_right**2) / (4 * to_right))
        back = math.tau - np.arccos((5 - to_right**2) / 4)
    return np.fmin(np.fmin(turn % math.tau + straight, away % math.tau + back), np.inf)


def exact_lengths(x, y, heading):
    """The shortest way to the disc's rim, at any heading."""
    shortest = np.where(np.hypot(x, y) <= TARGET_RADIUS, 0, np.inf)
    for angle in np.arange(RIM_POINTS) * math.tau / RIM_POINTS:
        way = (TARGET_RADIUS * np.exp(1j * angle) - x - 1j * y) * np.exp(-1j * heading) / TURNING_RADIUS
        for side in (1, -1):
            shortest = np.minimum(shortest, TURNING_RADIUS * _to_point(way.real, side * way.imag))
    return shortest


def _level_sets(python, accuracy, grid):
    with tempfile.TemporaryDirectory() as folder:
        command = [python, PEER, accuracy, *map(str, grid), f"{folder}/values.npy"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{done.stderr}\nhj_reachability did not run; --peer-python names a Python that has it")
        return {"wall": float(done.stdout), "values": np.load(command[-1])}


def table(grid, repeats, peer_python):
    """The peer runs once, and only if there is a `peer_python`."""
    runs = {
        f"patchy_mpi, order {order}": lambda order=order: library_call(CAR, grid=grid, order=order)
        for order in (1, 2)
    }
    results = medians(runs, repeats)
    for accuracy in ACCURACIES if peer_python else ():
        results[f"hj_reachability, `{accuracy}`"] = _level_sets(peer_python, accuracy, grid)
    axes = np.linspace(-2, 2, grid[0]), np.linspace(-2, 2, grid[1]), np.arange(grid[2]) * math.tau / grid[2]
    kept = [
        *(np.flatnonzero(np.abs(axis) <= COMPARED)[::EVERY] for axis in axes[:2]),
        range(0, grid[2], EVERY),
    ]
    exact = exact_lengths(
        *np.meshgrid(*(axis[rows] for axis, rows in zip(axes, kept, strict=True)), indexing="ij")
    )
    rows, unit = [], results["patchy_mpi, order 1"]["wall"]
    for name, result in results.items():
        errors = np.abs(result["values"][np.ix_(*kept)] - exact)[exact > 0]
        reached = errors[np.isfinite(errors)]
        sizes = f"{reached.mean():.4f}", f"{np.median(errors):.4f}", f"{len(reached) / len(errors):.1%}"
        rows.append([name, f"{result['wall']:.2f} s", f"{result['wall'] / unit:.1f}", *sizes])
    header = [" × ".join(map(str, grid)), "Time", "Times the first", "Mean error", "Median error", "Reached"]
    return markdown(header, rows)
