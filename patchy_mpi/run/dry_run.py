"""What a solve would take, found from the coarse solve alone."""

from collections.abc import Callable
from typing import Any

from patchy_mpi.errors import InputError
from patchy_mpi.run import footprint
from patchy_mpi.run.job import Job
from patchy_mpi.run.preflight import Preflight


def plan(job: Job, output: str) -> dict[str, Any]:
    """Collective. Changes no file. What would stop a real run here becomes a warning."""
    team, problem, settings = job.team, job.problem, job.settings
    preflight, scheme = Preflight(team, problem, settings, output), job.first_scheme()
    whole = team.on_first(lambda: job.decompose(scheme, settings))
    patches, has_risk = footprint.footprints(team, whole, problem, settings), whole.scheme.has_risk
    warnings = _objections(preflight.check_output) or _objections(lambda: preflight.check_disk(has_risk))
    warnings += [*_objections(lambda: preflight.check_patches(patches)), *preflight.thread_warnings()]
    return {
        "grid": list(settings.grid),
        "coarse": list(settings.coarse),
        "ranks": team.size,
        "patches": [{"owned": p.owned, "computed": p.computed, "memory": p.memory} for p in patches],
        "memory_per_rank": footprint.rank_memory(patches, team.size),
        "memory_with_a_rank_per_patch": footprint.rank_memory(patches, len(patches)),
        "result_bytes": footprint.result_bytes(problem, settings, has_risk),
        "checkpoint_bytes": round(
            footprint.checkpoint_bytes(problem, settings, has_risk)
            * sum(patch.computed for patch in patches)
            / job.grid.size
        ),
        "warnings": warnings,
    }


def _objections(check: Callable[[], list[str] | None]) -> list[str]:
    try:
        return check() or []
    except InputError as error:
        return [f"a real run here would stop: {error}"]
