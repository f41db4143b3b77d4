"""Rounds of boundary exchange: the exact solve, and the classical domain decomposition."""

from collections.abc import Callable

import numpy as np

from patchy_mpi.iteration.relaxer import out_of_iterations
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches.decomposition import Decomposition
from patchy_mpi.patches.halo import Halo
from patchy_mpi.patches.patch import Patch
from patchy_mpi.patches.plan import Plan
from patchy_mpi.scheme.layout import FREE, OWNED, ROUND_OFF, STORED


def exchange_until_settled(
    team: Team, whole: Decomposition, patches: list[Patch], plan: Plan, on_pause: Callable[[], None]
) -> int:
    """Bring all patches to the undivided solution. Returns the number of rounds."""
    rounds = _settle(team, whole, patches, plan, on_pause)
    if plan.order == 2:
        # Overlapping nodes take their owner's correction, so that all patches solve the same equations.
        with team.together():
            for patch in patches:
                patch.part.begin_second_order(patch.part.cost_factors(trusted_bit=STORED))
        overlap = Halo(team, whole, patches, [patch.tiles.select(FREE | OWNED, FREE) for patch in patches])
        factors = overlap.fetch(lambda tiles, places: tiles.cost_factor[places, None].astype(float), width=1)
        for patch, places, factor in zip(patches, overlap.wanted, factors, strict=True):
            patch.tiles.cost_factor[places] = factor[:, 0]
        rounds += _settle(team, whole, patches, plan, on_pause)
    return rounds


def _settle(
    team: Team, whole: Decomposition, patches: list[Patch], plan: Plan, on_pause: Callable[[], None]
) -> int:
    classical, scheme = plan.in_lockstep, whole.scheme
    boundaries = Halo(team, whole, patches, [patch.part.boundary() for patch in patches])
    for rounds in range(1, plan.iteration.sweep_limit + 1):
        with team.together():
            on_pause()
            for patch in patches:
                patch.part.converge(on_pause, one_pass=classical)
        unsettled = 0
        for patch, places, theirs in zip(patches, boundaries.wanted, boundaries.fetch(), strict=True):
            value, risk = patch.tiles.stored(places)
            with np.errstate(invalid="ignore"):
                change = np.abs(theirs[:, 0] - value)
            if scheme.encoding.keeps_risk:
                change = np.maximum(change, scheme.encoding.dead * np.abs(theirs[:, 1] - risk))
            changed = change > scheme.tolerance + ROUND_OFF * np.abs(np.minimum(value, theirs[:, 0]))
            patch.tiles.put(places[changed], *theirs[changed].T)
            relaxer = patch.part.relaxer
            unsettled += int(changed.any() or relaxer.schedule.pending.any())
            if classical:
                relaxer.mark_all()
            else:
                relaxer.mark_around(places[changed])
        if not team.total(unsettled):
            for patch in patches:
                patch.part.relaxer.unmark_all()
            return rounds
    raise out_of_iterations(plan.iteration.sweep_limit)
