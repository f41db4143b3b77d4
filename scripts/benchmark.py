#!/usr/bin/env python3
"""Measure speed, memory and accuracy beside other solvers. Run it with nothing else running."""

import argparse
import compileall
import functools
import itertools
import math
import tempfile
from pathlib import Path

import numpy as np

import benchmark_accuracy as accuracy
import benchmark_dubins
import benchmark_queries
import closed_forms
import patchy_mpi
from benchmark_headlines import write_headlines
from benchmark_runs import library_call, medians, ours, peer
from pages import machine, markdown, write_blocks

ROOT = Path(__file__).resolve().parent.parent
VARYING = accuracy.VARYING
CAR, CAR_4D, MASS_6D, ORBIT = (VARYING.with_stem(n) for n in ("car", "car4d", "point_mass6d", "orbit"))


class Benchmark:
    def __init__(self, repeats, shrink, pictures, peer_python):
        self.repeats, self.shrink, self.pictures, self.peer_python = repeats, shrink, pictures, peer_python

    def size(self, nodes):
        return max(nodes // self.shrink, min(nodes, 12))

    def shape(self, *nodes):
        return "x".join(str(self.size(n)) for n in nodes)

    def timed(self, **runs):
        """Medians of our runs, each given as (problem, options...) or with a dict of keywords last."""
        calls = {}
        for name, (problem, *options) in runs.items():
            keywords = options.pop() if isinstance(options[-1], dict) else {}
            warm_up(problem, *options)
            calls[name] = functools.partial(ours, problem, *options, **keywords)
        return medians(calls, self.repeats)

    @functools.cache  # noqa: B019
    def against_peers(self, dim, nodes):
        size = self.size(nodes)
        options = (VARYING, "--set", f"dim={dim}", "--grid", size)
        warm_up(*options)
        runs = {
            f"patchy_mpi, {n} rank{'s' * (n > 1)}": functools.partial(ours, *options, ranks=n) for n in (2, 1)
        }
        for threads in (2, 1):
            runs[f"patchy_mpi, library call, {threads} thread{'s' * (threads > 1)}"] = functools.partial(
                library_call, VARYING, parameters={"dim": dim}, grid=size, threads=threads
            )
        runs |= {name: functools.partial(peer, name, 1, size, dim) for name in ("scikit-fmm", "eikonalfm")}
        results = medians(runs, self.repeats)
        for name, run in list(runs.items())[:2]:
            extra = run(values=True, memory=True)
            results[name] |= {"values": extra["values"], "peak": extra["peak"]}
        reference = peer("scikit-fmm", 2, size, dim)["values"]
        for result in results.values():
            result["error"] = np.abs(result.pop("values") - reference).mean()
        return results

    def peers(self):
        rows = []
        for dim, nodes in ((2, 800), (2, 3000), (3, 200)):
            results = self.against_peers(dim, nodes)
            fastest = min(results[name]["wall"] for name in ("scikit-fmm", "eikonalfm"))
            for name, result in results.items():
                error = "other target" if name == "eikonalfm" else f"{result['error']:.1e}"
                times = f"{result['wall']:.2f} s", f"{fastest / result['wall']:.1f}"
                rows.append(
                    [
                        power(self.size(nodes), dim),
                        name,
                        *times,
                        error,
                        *work(result),
                        megabytes(result["peak"]),
                    ]
                )
        header = [
            "Grid",
            "Solver",
            "Time",
            "Speed / faster peer",
            "Error",
            "Updates",
            "Evaluations",
            "Peak memory",
        ]
        return markdown(header, rows)

    def dynamics(self):
        cases = {
            "Zermelo": ("zermelo", "--grid", self.size(2001)),
            "Dubins": (CAR, "--grid", self.shape(128, 128, 64)),
            "Dubins, ten times the nodes": (CAR, "--grid", self.shape(276, 276, 138)),
            "Brockett": ("brockett", "--grid", self.size(100)),
            "4D car": (CAR_4D, "--grid", self.shape(48, 48, 32, 20)),
            "6D point mass": (MASS_6D, "--grid", self.shape(12, 12, 12, 8, 8, 8) if self.shrink == 1 else 4),
            "Orbit, discount 0.05": (ORBIT, "--grid", 41),
            "Orbit, discount 0.01": (ORBIT, "--grid", 41, "--set", "discount=0.01"),
        }
        rows = []
        for name, options in cases.items():
            runs = {
                f"{name}, 1 rank": functools.partial(ours, *options, ranks=1),
                f"{name}, 2 threads": functools.partial(ours, *options, "--threads", 2, ranks=1),
                f"{name}, 2 ranks": functools.partial(ours, *options, ranks=2),
            }
            alone, *others = medians(runs, self.repeats).values()
            times = [
                f"{seconds:.2f} s"
                for seconds in (alone["seconds"]["total"], *(r["wall"] for r in (alone, *others)))
            ]
            rows.append([name, " × ".join(map(str, alone["grid"])), *work(alone), *times])
        header = [
            "Problem",
            "Grid",
            "Updates",
            "Evaluations",
            "After start-up",
            "1 rank",
            "2 threads",
            "2 ranks",
        ]
        return markdown(header, rows)

    def dubins(self):
        return benchmark_dubins.table([self.size(n) for n in (128, 128, 64)], self.repeats, self.peer_python)

    def growth(self):
        clocks = {
            "Whole process": lambda result: result["wall"],
            "After start-up (`seconds.total`)": lambda result: result["seconds"]["total"],
            "Patch solves (`seconds.solve`)": lambda result: result["seconds"]["solve"],
        }
        sizes, runs, rows = (949, 3000, 9487), {}, []
        for n, ranks in itertools.product(sizes, (1, 2)):
            runs[f"{n} on {ranks}"] = ("zermelo", "--grid", self.size(n), {"ranks": ranks})
        results = self.timed(**runs)
        for (tenth, n), (name, clock) in itertools.product(itertools.pairwise(sizes), clocks.items()):
            one, two, less = (clock(results[run]) for run in (f"{n} on 1", f"{n} on 2", f"{tenth} on 2"))
            times = f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}", f"{two / less:.1f}"
            rows.append([power(self.size(n), 2), name, *times])
        header = [
            "Grid",
            "Clock",
            "1 rank",
            "2 ranks",
            "1 rank / 2 ranks",
            "Time / that for a tenth of the nodes",
        ]
        return markdown(header, rows)

    def start(self):
        with tempfile.TemporaryDirectory() as cache:
            run = functools.partial(ours, ranks=2, PATCHY_MPI_CACHE=cache)
            cold, warm, new, again = (
                run(name, "--grid", 50)["wall"] for name in ("zermelo", "zermelo", VARYING, VARYING)
            )
        rows = [
            ["Empty compile cache", cold],
            ["Warm", warm],
            ["Added by a new problem's functions", new - again],
        ]
        return markdown(["Run at 50² on 2 ranks", "Time"], [[name, f"{time:.2f} s"] for name, time in rows])

    def memory(self):
        size, rows, alone = self.size(320), [], None
        warm_up("eikonal3d")
        for ranks in (1, 8):
            idle, busy = (
                ours("eikonal3d", "--grid", n, ranks=ranks, memory=True)["peak"] for n in (12, size)
            )
            alone = alone or max(busy - idle, 1)
            shares = f"{(busy - idle) / size**3:.1f}", f"{(busy - idle) / alone:.0%}"
            rows.append([ranks, megabytes(idle), megabytes(busy - idle), *shares])
        return markdown(
            ["Ranks", "Idle", "Largest rank above idle", "Bytes per grid node", "Share of one rank's"], rows
        )

    def orders(self):
        rows, fine, coarse = [], self.size(800), self.size(200)
        for name in ("eikonal", "fan", "zermelo", "lqr"):
            runs = {
                f"{name} order {n}": (name, "--grid", fine, "--order", n, {"values": True}) for n in (1, 2)
            }
            first, second = results = self.timed(**runs).values()
            row = [name]
            for order, result in enumerate(results, 1):
                error = closed_forms.errors(name, result["values"]).mean()
                rough = ours(name, "--grid", coarse, "--order", order, values=True)["values"]
                row += [
                    f"{error:.1e}",
                    f"{math.log(closed_forms.errors(name, rough).mean() / error, fine / coarse):.2f}",
                ]
            inner = second["seconds"]["total"] / first["seconds"]["total"]
            rows.append([*row, f"{second['wall'] / first['wall']:.1f} ({inner:.1f})"])
        header = ["Problem", "Order 1: error", "observed order", "Order 2: error", "observed order"]
        return markdown([*header, "Time of order 2 / order 1 (after start-up)"], rows)

    def queries(self):
        problems = {name: (name, self.size(800)) for name in ("zermelo", "obstacles", "lunar")}
        problems["varying speed"] = VARYING, self.size(800)
        problems["Dubins car"] = CAR, [self.size(n) for n in (128, 128, 64)]
        return benchmark_queries.table(problems, self.repeats)

    def race(self):
        disc = [self.size(n) for n in (200, 400, 800, 1600, 3200)]
        point = [self.size(200) // 2 * 2**k + 1 for k in range(1, 5)]
        for problem in ("eikonal", VARYING):
            warm_up(problem, "--order", 2)
        panels = {
            "Unit speed, to a disc": accuracy.on_a_disc(disc, 1),
            "Varying speed, to a point": accuracy.from_a_point(point, 1),
        }
        accuracy.draw(panels, self.pictures / "error-against-time.png")
        return accuracy.time_to_goal(panels["Unit speed, to a disc"], disc)


def warm_up(problem, *options):
    """Fill the compile cache with all that a run on several ranks and a much finer grid needs."""
    ours(problem, *options, "--grid", 36, "--coarse", 6)


def power(size, dim):
    return f"{size}{'²' if dim == 2 else '³'}"


def megabytes(count):
    return f"{count / 1e6:.0f} MB"


def work(result):
    """Updates and stencil evaluations per node."""
    if "patches" not in result:
        return "", ""
    totals = (sum(patch[count] for patch in result["patches"]) for count in ("updates", "evaluations"))
    return [f"{total / math.prod(result['grid']):.1f}" for total in totals]


def main():
    tables = ["peers", "dynamics", "dubins", "growth", "start", "memory", "orders", "race", "queries"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median (default: 3)")
    parser.add_argument("--peer-python", help="a Python that has hj_reachability, for the dubins table")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="tiny grids, to check that the script works")
    choice.add_argument(
        "--write-docs", action="store_true", help="rewrite docs/performance.md and the README"
    )
    arguments = parser.parse_args()
    compileall.compile_dir(Path(patchy_mpi.__file__).parent, quiet=1)  # as an ordinary install does
    pictures = ROOT / "docs" / "images" if arguments.write_docs else Path()
    repeats, shrink = (1, 16) if arguments.quick else (arguments.repeats, 1)
    benchmark = Benchmark(repeats, shrink, pictures, arguments.peer_python)
    for name in arguments.tables:
        table = getattr(benchmark, name)()
        print(f"## {name}\n\n{table}\n", flush=True)
        if arguments.write_docs:
            write_blocks(
                ROOT / "docs" / "performance.md", {name: table, "machine": f"Measured on {machine()}."}
            )
    if arguments.write_docs:
        write_headlines(ROOT)


if __name__ == "__main__":
    main()
