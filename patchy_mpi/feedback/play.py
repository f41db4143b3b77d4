"""One step of a game along many routes: the feedback against the worst disturbance, or against the user's.

Hops, shots and rollouts plan ahead on what the dynamics will do, which here is not for the control to decide.
So a game has the feedback alone, and asks it anew at every step.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, Ints, as_floats, point_text
from patchy_mpi.errors import InputError
from patchy_mpi.feedback.approach import cut_at_target, cut_near_thin_target
from patchy_mpi.feedback.control import Feedback
from patchy_mpi.feedback.costing import refine_costs
from patchy_mpi.feedback.endgame import game_choice
from patchy_mpi.feedback.layout import ARRIVED, BLOCKED, NEAR_TARGET, NEAR_WALL, NO_CONTROL, WALKING
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.pilot import Pilot, Walkers
from patchy_mpi.scheme.model import Model

Disturbance = Callable[[Floats], ArrayLike]


def play(feedback: Feedback, walkers: Walkers, disturbance: Disturbance | None) -> tuple[Moves, Ints]:
    """The step of each route that can take one, and why each stops, or WALKING."""
    pilot, points = feedback.pilot, walkers.points
    choice = game_choice(pilot, points)
    pairs, least_rates = choice.controls, np.full(len(points), pilot.least_rate)
    if disturbance is not None:
        # A step lasts no longer than against the worst, so it ends even if the two players cancel.
        least_rates = np.fmax(_rates(pilot, points, pairs), least_rates)
        pairs[:, pilot.model.control_width :] = ask_disturbance(disturbance, points, pilot.model)
        pilot.model.evaluate_checked(points, pairs[:, None])
    lengths = np.full((len(points), 1), pilot.step_length)
    moves = pilot.hold(points, pairs[:, None], lengths, least_rates=least_rates)
    gains = choice.potentials < walkers.record - pilot.least_descent
    walkers.record[gains], walkers.idle[:] = choice.potentials[gains], np.where(gains, 0, walkers.idle + 1)

    blocked = (choice.flags & NO_CONTROL > 0) | ~np.isfinite(moves.ends.sum(axis=1) + moves.costs)
    near = ~blocked & (choice.flags & NEAR_TARGET > 0)
    arrives = cut_at_target(pilot, moves, np.flatnonzero(near))
    arrives |= cut_near_thin_target(pilot, moves, np.flatnonzero(near & ~arrives))
    if len(rows := np.flatnonzero(~blocked & (choice.flags & NEAR_WALL > 0))):
        # Stops just short, since the target may touch a wall or the side of the box.
        ends = moves.ends[rows] + 1e-3 * (moves.starts - moves.ends)[rows]
        blocked[rows] = feedback.walls.cut(moves.starts[rows], ends, grazing=True)
    moves = moves[~blocked & (moves.durations > 0)]
    if pilot.model.problem.fields:
        refine_costs(pilot, moves)
    return moves, np.where(blocked, BLOCKED, np.where(arrives, ARRIVED, WALKING))


def _rates(pilot: Pilot, points: Floats, pairs: Floats) -> Floats:
    """In cells per time, along the fastest axis."""
    velocity = pilot.model.evaluate(points, pairs[:, None])[0][..., 0]
    return np.abs(velocity.T / pilot.grid.spacing).max(axis=1)


def ask_disturbance(disturbance: Disturbance, points: Floats, model: Model) -> Floats:
    answers = np.empty((len(points), model.samples.shape[1] - model.control_width))
    for point, row in zip(points, answers, strict=True):
        answer = as_floats(disturbance(point.copy()), "what disturbance(x) returns").ravel()
        if len(answer) != len(row) or not np.isfinite(answer).all():
            raise InputError(
                f"disturbance(x) must return {len(row)} finite number(s), but at x = {point_text(point)} "
                f"it gave {point_text(answer)}"
            )
        row[:] = answer
    return answers
