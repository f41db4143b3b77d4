"""Error against time, for this package and the peers at both orders."""

from pathlib import Path

import numpy as np

import closed_forms
from benchmark_runs import medians, ours, peer
from pages import markdown

VARYING = Path(__file__).parent / "problems" / "varying_speed.py"
GOAL = 2e-5


def _ours(problem, order, *options):
    return lambda size: ours(problem, "--grid", size, "--order", order, *options, values=True)


def _curves(solvers, sizes, error_of, repeats):
    curves = {}
    for name, solve in solvers.items():
        results = medians({f"{name} {size}": lambda s=size, f=solve: f(s) for size in sizes}, repeats)
        curves[name] = [(result["wall"], error_of(result["values"])) for result in results.values()]
    return curves


def on_a_disc(sizes, repeats):
    solvers = {f"patchy_mpi, order {order}": _ours("eikonal", order) for order in (1, 2)}
    for order in (1, 2):
        solvers[f"scikit-fmm, order {order}"] = lambda size, o=order: peer(
            "scikit-fmm", o, size, speed="unit"
        )
    return _curves(solvers, sizes, lambda values: closed_forms.errors("eikonal", values).mean(), repeats)


def from_a_point(sizes, repeats):
    """With the varying speed. The reference is factored second order, twice as fine as the finest grid."""
    finest = 2 * sizes[-1] - 1
    reference = peer("eikonalfm factored", 2, finest, target="point")["values"]

    def error_of(values):
        step = (finest - 1) // (len(values) - 1)
        return np.abs(values - reference[::step, ::step]).mean()

    solvers = {f"patchy_mpi, order {order}": _ours(VARYING, order, "--set", "radius=0") for order in (1, 2)}
    for name in ("scikit-fmm", "eikonalfm", "eikonalfm factored"):
        for order in (1, 2):
            solvers[f"{name}, order {order}"] = lambda size, n=name, o=order: peer(n, o, size, target="point")
    return _curves(solvers, sizes, error_of, repeats)


def time_to_goal(curves, sizes):
    rows = []
    for name, curve in curves.items():
        size, (wall, error) = next(
            (pair for pair in zip(sizes, curve, strict=True) if pair[1][1] <= GOAL), (sizes[-1], curve[-1])
        )
        rows.append([name, f"{size}²", f"{error:.1e}", f"{wall:.2f} s", "yes" if error <= GOAL else "no"])
    return markdown(["Solver", "Grid", "Mean error", "Time", f"Reached {GOAL:.0e}"], rows)


def draw(panels, path):
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    colours = {"patchy_mpi": "C3", "scikit-fmm": "C0", "eikonalfm": "C2", "eikonalfm factored": "C4"}
    figure, axes = plt.subplots(1, len(panels), figsize=(11, 4.6), layout="constrained")
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        for name, curve in curves.items():
            solver, order = name.split(", order ")
            ax.loglog(
                *zip(*curve, strict=True),
                "o-" if order == "2" else "o--",
                color=colours[solver],
                label=name,
                ms=4,
            )
        ax.set(
            title=title,
            xlabel="seconds (ours: whole process on 2 ranks; peers: solve call)",
            ylabel="mean error",
        )
        ax.grid(alpha=0.3)
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=9)
    figure.savefig(path, dpi=90)
