#!/usr/bin/env python3
"""Air3D's capture set and the time to compute it, beside hj_reachability's at each of its accuracies."""

import argparse
import json
import math
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import patchy_mpi as pm
from pages import markdown

FULL, QUICK = (101, 81, 100), (31, 25, 30)
ACCURACIES = ("very_high", "high", "medium", "low")
REPEATS = 3
PEER = Path(__file__).with_name("air3d_by_level_sets.py")


def ours(grid):
    """The whole of `pm.solve`, with its error estimate and its file, once the code is compiled."""
    pm.solve("air3d", grid=QUICK).close()
    seconds = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        solution = pm.solve("air3d", grid=grid)
        seconds.append(time.perf_counter() - began)
    ahead = np.linspace(5, 20, 3001)
    captured = np.isfinite(solution.value([[x, 0, math.pi] for x in ahead]))
    share = np.isfinite(solution.values).mean()
    return {"seconds": statistics.median(seconds), "share": share, "tip": ahead[captured].max()}


def theirs(python, grid, accuracy):
    result = subprocess.run([python, PEER, accuracy, *map(str, grid)], capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{result.stderr}\nhj_reachability did not run; --peer-python names a Python that has it")
    return json.loads(result.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has hj_reachability")
    parser.add_argument("--accuracy", nargs="+", choices=ACCURACIES, default=ACCURACIES, help="the peer's")
    parser.add_argument("--quick", action="store_true", help="a small grid")
    arguments = parser.parse_args()
    grid = QUICK if arguments.quick else FULL
    own = ours(grid)
    results = {"patchy_mpi": own} | {
        f"hj_reachability, `{accuracy}`": theirs(arguments.peer_python, grid, accuracy)
        for accuracy in arguments.accuracy
    }
    rows = [
        [
            name,
            f"{r['share']:.1%}",
            f"{r['tip']:.2f}",
            f"{r['seconds']:.2f} s",
            f"{r['seconds'] / own['seconds']:.1f}",
        ]
        for name, r in results.items()
    ]
    print(markdown([" × ".join(map(str, grid)), "Share", "Tip", "Time", "Times ours"], rows))


if __name__ == "__main__":
    main()
