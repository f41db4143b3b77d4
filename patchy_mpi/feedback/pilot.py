"""The compiled feedback. It knows the problem's geometry and fields only as the grid's nodes have them."""

import dataclasses
from functools import cached_property

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints, aligned
from patchy_mpi.feedback import layout
from patchy_mpi.feedback.layout import (
    FLAGS,
    POTENTIAL,
    Decision,
    Decisions,
    Holding,
    Integration,
    Leniency,
    Log,
    Walk,
)
from patchy_mpi.feedback.moves import Moves
from patchy_mpi.feedback.node_facts import node_facts
from patchy_mpi.feedback.values import BATCH
from patchy_mpi.iteration.backward_tree import BackwardTree
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.native.structs import LANES, Callee
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.choice import RELATIVE_TOLERANCE, Scheme
from patchy_mpi.scheme.game.rule import search_at_points
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.layout import Trials
from patchy_mpi.scheme.search.rule import minimiser
from patchy_mpi.scheme.stencil import make_stencil
from patchy_mpi.tiles.interpolation import Reader, folded
from patchy_mpi.tiles.layout import WIDEST

FORBIDDEN = 1e12
"""Stands for inf, in cost scales, since a weight of 0 must cancel it."""
LEAST_DESCENT = 100 * RELATIVE_TOLERANCE
"""In cost scales. Values that the iteration has left this far apart are equal."""
LONGEST_DISCOUNT_STEP = 0.1
"""A step lowers the discount's weight by at most this share, however slow the motion."""
LOG_ROOM = 1 << 16
TIMED = 1e100
"""As a least rate, it makes the length of a step a multiple of its duration."""


@dataclasses.dataclass(frozen=True)
class Choice:
    controls: Floats
    potentials: Floats
    limits: Floats
    flags: Ints


@dataclasses.dataclass
class Walkers:
    """Routes under way. `layout.Walk` says what the fields mean."""

    points: Floats
    time_left: Floats
    record: Floats
    owed: Floats
    least_return: Floats
    idle: Ints
    patience: Ints
    blind: Ints

    @classmethod
    def at(cls, starts: Floats, time_allowed: float, patience: int, least_return: float = 0.0) -> "Walkers":
        count = len(starts)
        return cls(
            points=starts.copy(),
            time_left=np.full(count, time_allowed),
            record=np.full(count, np.inf),
            owed=np.zeros(count),
            least_return=np.full(count, least_return),
            idle=np.zeros(count, np.int64),
            patience=np.full(count, patience),
            blind=np.zeros(count, np.int64),
        )


def _lenient(trials: Trials, objective: Callee) -> Callee:
    return Bound("feedback.kernels.decide.lenient_score", Leniency(trials=trials, objective=objective)).callee


class Pilot:
    """`values` and `risks` read the grid. At a node only that node and its immediate neighbours matter."""

    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        grid: Grid,
        values: Reader,
        risks: Reader,
        tree: BackwardTree | None,
    ) -> None:
        self.model, self.scheme, self.grid, self.tree = model, scheme, grid, tree
        self.dead = min(scheme.encoding.dead, FORBIDDEN * scheme.cost_scale)
        self.least_descent = LEAST_DESCENT * scheme.cost_scale
        self.least_rate = model.problem.discount / LONGEST_DISCOUNT_STEP
        # In cells. A control that jumps, as at a switching curve, is late by up to a step.
        self.step_length = 1.0 if scheme.rule.moves_every_way else 0.5
        self._nodes = node_facts(model, scheme.encoding, grid, values, risks, tree, self.dead)
        self._decision = self._make_decision()
        width = model.samples.shape[1]
        self._points = np.zeros((BATCH, grid.dim))
        self._choice = Choice(
            np.zeros((BATCH, width)), np.zeros(BATCH), np.zeros(BATCH), np.zeros(BATCH, np.int64)
        )
        job = Decisions(decision=self._decision, width=width, points=self._points, **vars(self._choice))
        self._decide = Bound("feedback.kernels.decide.decide_all", job)

    def decide_one(self, point: Floats) -> tuple[Floats, int]:
        """The control and the flags."""
        self._points[0] = point
        while not self._decide(0, 1):
            self._nodes.serve_kernel()
        return self._choice.controls[0].copy(), self._choice.flags.item(0)

    def decide(self, points: Floats) -> Choice:
        parts = [[array[:0] for array in vars(self._choice).values()]]
        for start in range(0, len(points), BATCH):
            count, done = len(points[start : start + BATCH]), 0
            self._points[:count] = points[start : start + BATCH]
            while (done := self._decide(done, count)) < count:
                self._nodes.serve_kernel()
            parts.append([array[:count].copy() for array in vars(self._choice).values()])
        return Choice(*map(np.concatenate, zip(*parts, strict=True)))

    def at_nodes(self, nodes: Ints) -> tuple[Floats, Bools]:
        """The potential, which is dead beyond the grid; and whether the target is near."""
        inside, outside = folded(self.grid, nodes)
        entries = self._nodes(inside)
        near = entries[..., FLAGS].astype(np.int64) & layout.NEAR_TARGET > 0
        return np.where(outside, self.dead, entries[..., POTENTIAL]), near

    def hold(
        self,
        starts: Floats,
        controls: Floats,
        lengths: Floats,
        are_times: bool = False,
        least_rates: Floats | None = None,
    ) -> Moves:
        """From each start, steps of `lengths` (n, steps), in cells or in time, under `controls` for each.

        A step that is slower than its path's least rate, in cells per time, lasts as long as at that rate.
        """
        count, steps = lengths.shape
        if least_rates is None:
            least_rates = np.full(count, TIMED if are_times else self.least_rate)
        job = Holding(
            integration=self._integration,
            count=count,
            steps=steps,
            done=np.zeros(1, np.int64),
            starts=np.ascontiguousarray(starts),
            controls=np.array(np.broadcast_to(controls, (count, steps, controls.shape[-1])), order="C"),
            lengths=np.ascontiguousarray(lengths * (TIMED if are_times else 1.0)),
            least_rates=least_rates,
            ends=np.empty((count, steps, self.grid.dim)),
            costs=np.empty((count, steps)),
            durations=np.empty((count, steps)),
        )
        run_kernel("feedback.kernels.integrate.hold_all", job)
        while self._nodes.serve_kernel():
            run_kernel("feedback.kernels.integrate.hold_all", job)
        froms = np.concatenate([job.starts[:, None], job.ends[:, :-1]], axis=1)
        arrays = (froms, job.ends, job.controls, job.durations, job.costs)
        return Moves(
            np.repeat(np.arange(count), steps), *(a.reshape(count * steps, *a.shape[2:]) for a in arrays)
        )

    def walk(self, walkers: Walkers) -> tuple[Moves, Floats, Ints, Ints]:
        """The steps until each route stops, with the limits and flags at their starts; and why each stops.

        A route's last step has no length.
        """
        count, log, parts = len(walkers.points), self._log, []
        job = Walk(
            decision=self._decision,
            integration=self._integration,
            log=log,
            count=count,
            step_length=self.step_length,
            least_rate=self.least_rate,
            lingering=np.zeros(count, np.int64),
            stops=np.full(count, layout.WALKING),
            **vars(walkers),
        )
        kernel, first = Bound("feedback.kernels.walk.walk", job), 0
        columns = (
            log.routes,
            log.starts,
            log.ends,
            log.controls,
            log.durations,
            log.costs,
            log.limits,
            log.flags,
        )
        while first < count:
            first = kernel(first)
            if not self._nodes.serve_kernel():
                parts.append([column[: log.count[0]].copy() for column in columns])
                log.count[0] = 0
        routes, *rest = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(routes, kind="stable")
        *arrays, limits, flags = (column.take(order, axis=0) for column in rest)
        return Moves(routes[order], *arrays), limits, flags, job.stops

    def _make_decision(self) -> Decision:
        model, scheme = self.model, self.scheme
        stencil = make_stencil(
            model, scheme, self.grid, RELATIVE_TOLERANCE * scheme.cost_scale, wants_step=True
        )
        stencil = dataclasses.replace(stencil, multilinear=False, dead=self.dead)
        search = search_at_points(model, scheme.rule, stencil, _lenient)
        return Decision(
            blocks=self._nodes.struct,
            search=search,
            minimise=minimiser(search),
            least_descent=self.least_descent,
            around=np.zeros(WIDEST**self.grid.dim),
            alive=np.zeros(WIDEST**self.grid.dim),
            potential=aligned(LANES, 0.0),
            limit=aligned(LANES, 0.0),
            flags=np.zeros(LANES, np.int64),
        )

    @cached_property
    def _integration(self) -> Integration:
        dim, width = self.grid.dim, self.model.samples.shape[1]
        return Integration(
            blocks=self._nodes.struct,
            model=self.model.loop("lanes").address,
            width=width,
            points=aligned(dim * LANES, 0.0),
            controls=aligned(width * LANES, 0.0),
            length=aligned(LANES, 0.0),
            least_rate=aligned(LANES, 0.0),
            fields=aligned(len(self.model.problem.fields) * LANES, 0.0),
            change=aligned((dim + 2) * LANES, 0.0),
        )

    @cached_property
    def _log(self) -> Log:
        return Log(
            room=LOG_ROOM,
            count=np.zeros(1, np.int64),
            routes=np.empty(LOG_ROOM, np.int64),
            starts=np.empty((LOG_ROOM, self.grid.dim)),
            ends=np.empty((LOG_ROOM, self.grid.dim)),
            controls=np.empty((LOG_ROOM, self.model.samples.shape[1])),
            durations=np.empty(LOG_ROOM),
            costs=np.empty(LOG_ROOM),
            limits=np.empty(LOG_ROOM),
            flags=np.empty(LOG_ROOM, np.int64),
        )
