"""What a solve would take, found from the coarse solve alone."""

from collections.abc import Callable
from typing import Any

from patchy_mpi.errors import InputError
from patchy_mpi.problem.resolution import data_warnings
from patchy_mpi.run import footprint
from patchy_mpi.run.advice import overlap_advice
from patchy_mpi.run.job import Job
from patchy_mpi.run.preflight import Preflight

NARROWED_SHARE = 0.7
"""About what the middle grid leaves of a patch. Sizes are reported without it, to be on the safe side."""


def forecast(job: Job, output: str) -> dict[str, Any]:
    """Collective. Changes no file. What would stop a real run here becomes a warning."""
    team, problem, plan = job.team, job.problem, job.plan
    preflight = Preflight(team, problem, job.settings, plan, output)
    patches, *on_disk = sizes = job.sizes()
    warnings = _objections(preflight.check_output) or _objections(lambda: preflight.check_disk(*on_disk))
    warnings += [*_objections(lambda: preflight.check_patches(patches)), *preflight.thread_warnings()]
    warnings += team.on_first(lambda: list(data_warnings(problem, job.grid)))
    computed = sum(patch.computed for patch in patches) / len(patches)
    return {
        "grid": list(plan.grid),
        "coarse": list(plan.coarse),
        "ranks": team.size,
        "patches": [{"owned": p.owned, "computed": p.computed, "memory": p.memory} for p in patches],
        "memory_per_rank": footprint.rank_memory(patches, team.size),
        "memory_with_a_rank_per_patch": footprint.rank_memory(patches, len(patches)),
        "result_bytes": sizes.result,
        "checkpoint_bytes": sizes.checkpoint,
        "advice": overlap_advice(computed * (NARROWED_SHARE if plan.narrows_overlap else 1), plan),
        "warnings": warnings,
    }


def _objections(check: Callable[[], list[str] | None]) -> list[str]:
    try:
        return check() or []
    except InputError as error:
        return [f"a real run here would stop: {error}"]
