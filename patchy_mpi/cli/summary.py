"""A solve's summary in a few lines."""

import math
from typing import Any

from patchy_mpi.arrays import shape_text


def summary_text(path: str, summary: dict[str, Any]) -> str:
    patches, seconds, nodes = summary["patches"], summary["seconds"], math.prod(summary["grid"])
    balance = max(patch["owned"] for patch in patches) * len(patches) / nodes
    computed = sum(patch["computed"] for patch in patches) / nodes
    stages = ", ".join(f"{stage} {time:.2f}" for stage, time in seconds.items() if stage != "total")
    grid_error = summary["discretisation_error"]
    rows = {
        "grid": f"{shape_text(summary['grid'])}, on {summary['ranks']} rank(s)",
        "patches": f"{len(patches)}; largest / mean {balance:.2f}; nodes computed {computed:.2f} N",
        "residual": f"{summary['residual']:.1e}",
        "patchy error": f"at most about {summary['error_estimate']:.1e}" if len(patches) > 1 else "none",
        "grid error": "unknown" if grid_error is None else f"about {grid_error:.1e} on average",
        "time": f"{seconds['total']:.2f} s ({stages})",
    }
    if summary["rounds"]:
        reason = ", because the coarse grid missed a feature" if summary["repaired"] else ""
        rows["exchange"] = f"{summary['rounds']} round(s){reason}"
    return "\n".join([path, *(f"  {name:14}{text}" for name, text in rows.items())])
