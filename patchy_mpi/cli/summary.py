"""A solve's summary, or its plan, in a few lines."""

import math
from typing import Any

from patchy_mpi.arrays import shape_text
from patchy_mpi.reporting import size_text

LISTED_PATCHES = 16


def summary_text(path: str, summary: dict[str, Any]) -> str:
    patches, seconds, nodes = summary["patches"], summary["seconds"], math.prod(summary["grid"])
    balance = max(patch["owned"] for patch in patches) * len(patches) / nodes
    computed = sum(patch["computed"] for patch in patches) / nodes
    stages = ", ".join(f"{stage} {time:.2f}" for stage, time in seconds.items() if stage != "total")
    rows = {
        "grid": f"{shape_text(summary['grid'])}, on {summary['ranks']} rank(s)",
        "patches": f"{len(patches)}; largest / mean {balance:.2f}; nodes computed {computed:.2f} N",
        "residual": f"{summary['residual']:.1e}",
        "patchy error": _patchy_error_text(summary),
        "grid error": _grid_error_text(summary),
        "time": f"{seconds['total']:.2f} s ({stages})",
    }
    if summary.get("reachable", 1) < 1:  # earlier releases did not store it
        rows["reachable"] = f"{min(summary['reachable'], 0.999):.1%} of the free nodes"
    if summary["rounds"]:
        reason = ", because the coarse grid misled the patches" if summary["repaired"] else ""
        rows["exchange"] = f"{summary['rounds']} round(s){reason}"
    return table(path, rows)


def _patchy_error_text(summary: dict[str, Any]) -> str:
    if len(summary["patches"]) == 1:
        return "none"
    estimate = summary["error_estimate"]
    return f"at most about {estimate:.1e}" if math.isfinite(estimate) else "no bound; see the warning"


def _grid_error_text(summary: dict[str, Any]) -> str:
    error, order = summary["discretisation_error"], summary.get("observed_order")
    if error is None:
        return "unknown"
    return f"about {error:.1e} on average" + ("" if order is None else f"; observed order {order:.1f}")


def plan_text(path: str, plan: dict[str, Any]) -> str:
    patches, spread = plan["patches"], plan["memory_with_a_rank_per_patch"]
    rows = {
        "grid": f"{shape_text(plan['grid'])}, from {shape_text(plan['coarse'])}",
        "memory": _memory_text(plan["memory_per_rank"]),
    }
    if len(spread) > plan["ranks"]:
        rows[""] = _memory_text(spread)
    rows["disk"] = (
        f"{size_text(plan['result_bytes'])}, and {size_text(plan['checkpoint_bytes'])} for a checkpoint"
    )
    largest = sorted(range(len(patches)), key=lambda number: -patches[number]["memory"])[:LISTED_PATCHES]
    rows["patches"] = f"{len(patches)}" + f"; the {len(largest)} largest:" * (len(largest) < len(patches))
    for number in sorted(largest):
        patch = patches[number]
        sizes = f"{patch['owned']:,} nodes owned, {patch['computed']:,} computed"
        rows[f"patch {number}"] = f"{sizes}, {size_text(patch['memory'])}"
    if plan["advice"]:
        rows["advice"] = plan["advice"]
    return table(f"{path} (dry run: nothing is written)", rows)


def _memory_text(by_rank: list[int]) -> str:
    most, total = size_text(max(by_rank)), size_text(sum(by_rank))
    return f"on {len(by_rank)} rank(s), up to {most} each and {total} in all"


def table(title: str, rows: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:14}{text}" for name, text in rows.items())])
