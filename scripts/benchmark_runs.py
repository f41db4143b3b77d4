"""Timing one solve, by this package or by a peer, in a process of its own.

Run as a script, it is that process: it does the solve and leaves its peak memory in the given folder.
"""

import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
TIMEOUT = 900
WARM_UP_GRID = 36


def _run(command, **variables):
    environment = os.environ | {"MPIEXEC_TIMEOUT": str(TIMEOUT)} | variables
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=TIMEOUT + 10)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return time.perf_counter() - began, done.stdout


def _values(path):
    import h5py

    with h5py.File(path) as file:
        return file["value"][...]


def ours(problem, *options, ranks=2, values=False, memory=False, **variables):
    """The summary of a solve, with the `wall` time of the whole mpiexec process, its output file included."""
    with tempfile.TemporaryDirectory() as folder:
        program = [__file__, "ours", folder] if memory else ["-m", "patchy_mpi"]
        arguments = ["solve", problem, *options, "-o", f"{folder}/result.h5", "--json", "--quiet"]
        wall, output = _run(
            [MPIEXEC, "-n", str(ranks), sys.executable, *program, *map(str, arguments)], **variables
        )
        result = json.loads(output) | {"wall": wall, "peak": _largest_peak(folder)}
        return result | ({"values": _values(f"{folder}/result.h5")} if values else {})


def library_call(problem, **options):
    """The summary of `pm.solve`, timed as a peer is: `wall` is the call and the reading of its values."""
    import numpy as np

    with tempfile.TemporaryDirectory() as folder:
        _, output = _run([sys.executable, __file__, "library", folder, json.dumps([str(problem), options])])
        return json.loads(output) | {"peak": _largest_peak(folder), "values": np.load(f"{folder}/values.npy")}


def peer(name, order, size, dim=2, speed="varying", target="disc"):
    """`wall` is the time of the peer's solve call alone."""
    import numpy as np

    with tempfile.TemporaryDirectory() as folder:
        _, output = _run(
            [sys.executable, __file__, "peer", folder, json.dumps([name, order, size, dim, speed, target])]
        )
        return {
            "wall": float(output),
            "peak": _largest_peak(folder),
            "values": np.load(f"{folder}/values.npy"),
        }


def medians(runs, repeats):
    """For each named function, its last result with the median times.

    The functions take turns. A run that had to compile is repeated.
    """
    clocks, last = {name: [] for name in runs}, {}
    for _ in range(repeats):
        for name, run in runs.items():
            last[name] = run()
            if last[name].get("compiled"):
                last[name] = run()
            clocks[name].append(last[name].get("seconds", {}) | {"wall": last[name]["wall"]})
            print(f"{name}: {last[name]['wall']:.2f} s", file=sys.stderr, flush=True)
    for name, timed in clocks.items():
        seconds = {clock: statistics.median(each[clock] for each in timed) for clock in timed[0]}
        last[name] |= {"wall": seconds.pop("wall"), "seconds": seconds}
    return last


def _largest_peak(folder):
    return max((int(path.read_text()) for path in Path(folder).glob("peak-*")), default=None)


def _note_peak(folder):
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would include the process that this one was forked from
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    Path(folder, f"peak-{os.getpid()}").write_text(str(peak))


def _solve_as_library(folder, problem, options):
    import numpy as np

    import patchy_mpi as pm

    warnings.simplefilter("ignore", pm.AccuracyWarning)
    pm.solve(problem, **options | {"grid": WARM_UP_GRID}).close()  # imports, and loads the machine code
    began = time.perf_counter()
    solution = pm.solve(problem, **options)
    values = solution.values
    print(json.dumps(solution.summary | {"wall": time.perf_counter() - began}))
    np.save(f"{folder}/values.npy", values)


def _solve_with_peer(folder, name, order, size, dim, speed, target):
    import eikonalfm
    import numpy as np
    import skfmm

    x = np.meshgrid(*[np.linspace(-2, 2, size)] * dim, indexing="ij", sparse=True)
    speeds = np.ones((size,) * dim) + (0.5 * np.sin(2 * x[0]) * np.sin(3 * x[1]) if speed == "varying" else 0)
    spacing, source = 4 / (size - 1), (size // 2,) * dim
    if name == "scikit-fmm":
        distance = np.sqrt(sum(axis * axis for axis in x)) - (0.5 if target == "disc" else 0)
        distance[source] = min(distance[source], 0)
        began = time.perf_counter()
        values = np.asarray(skfmm.travel_time(distance, speeds, dx=spacing, order=order))
        print(time.perf_counter() - began)
        values[distance <= 0] = 0
    else:
        factored, steps = name.endswith("factored"), (spacing,) * dim
        began = time.perf_counter()
        values = (eikonalfm.factored_fast_marching if factored else eikonalfm.fast_marching)(
            speeds, source, steps, order
        )
        print(time.perf_counter() - began)
        values *= np.sqrt(sum(axis * axis for axis in x)) if factored else 1
    np.save(f"{folder}/values.npy", values)


if __name__ == "__main__":
    kind, folder, *words = sys.argv[1:]
    if kind == "ours":
        from patchy_mpi.cli.main import main

        if status := main(words):
            sys.exit(status)
    elif kind == "library":
        _solve_as_library(folder, *json.loads(words[0]))
    else:
        _solve_with_peer(folder, *json.loads(words[0]))
    _note_peak(folder)
