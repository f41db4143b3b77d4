"""The slices between two stored times, marched again from the later one, around some points only.

The feedback needs them: a moving wall or a deadline leaves no trace in a mean of two stored slices.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Floats, Ints
from patchy_mpi.marching.boxes import Box
from patchy_mpi.marching.frame import Frame, clock_of, space_of
from patchy_mpi.marching.layout import POTENTIAL, RISK
from patchy_mpi.marching.lookout import Lookout
from patchy_mpi.marching.march import March
from patchy_mpi.marching.pace import Pace, cuts_of, same_time
from patchy_mpi.problem.domain import Grid, space_axes
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.interpolation import Reader, in_cells

HELD_NODES = 1 << 23
"""In all the slices at hand: 64 MB. Beyond that, the later half of the steps is marched twice."""
SPARE_CELLS = 12
"""Around a new frame, so that it serves for a while as its points move on."""
FEW_NODES = 1 << 13
"""A step on so many nodes takes about as long as preparing it, so no smaller frame is worth its making."""
FINISHED = np.iinfo(np.int64).max

Slice = Callable[[Ints], tuple[Floats, Floats]]
"""The potentials and the risks at some nodes (n, space axes)."""


@dataclass
class Crowd:
    """Points that wait for the slice at the end of their steps."""

    points: Floats
    steps: Ints
    """The number of each one's step, or FINISHED."""
    act: Callable[[Ints, Lookout, int], None]
    """Called with those that are at a step. It must finish them, or move them on to the next."""


@dataclass
class _Stage:
    march: March
    lookout: Lookout
    held: range = range(0)
    """The steps for whose ends it has the `potentials`."""
    potentials: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))


class Replay:
    """All its steps are short, and they are numbered from the first time on."""

    def __init__(self, model: Model, pace: Pace, grid: Grid, values: Reader, risks: Reader) -> None:
        self._model, self._pace, self._grid = model, dataclasses.replace(pace, reach=1), grid
        self._values, self._risks, self._space = values, risks, space_of(grid)
        stored = grid.axes[clock_of(grid.domain)]
        self._steps = self._pace.steps(cuts_of(model.problem, stored.tolist()))[::-1]
        self.times = np.array([*(step.start for step in self._steps), self._steps[-1].end])
        self._stops = np.unique([*np.searchsorted(self.times, stored), len(self._steps)])
        self._stage: _Stage | None = None

    def step_at(self, times: Floats) -> Ints:
        """The last time counts as in the last step."""
        nudged = times + same_time(self._grid.domain)
        return np.clip(np.searchsorted(self.times, nudged, side="right") - 1, 0, len(self._steps) - 1)

    def serve(self, crowd: Crowd) -> None:
        """Until all have finished."""
        while (first := crowd.steps.min(initial=FINISHED)) < FINISHED:
            stop = int(np.searchsorted(self._stops, first, side="right"))
            self._serve(crowd, np.arange(len(crowd.steps)), int(self._stops[stop]), self._stored(stop))

    def _serve(self, crowd: Crowd, rows: Ints, end: int, later: Slice) -> None:
        """Those of the `rows` that are before the step `end`, which begins at the `later` slice."""
        if not len(rows := rows[crowd.steps[rows] < end]):
            return
        steps = range(int(crowd.steps[rows].min()), end)
        position = in_cells(self._space, crowd.points[rows][:, space_axes(self._grid.domain)])
        box = self._cone(position, len(steps))
        if box.size > FEW_NODES:
            along = position[:, np.ptp(position, axis=0).argmax()]
            below = along < (along.min() + along.max()) / 2
            halves = (self._cone(position[half], len(steps)).size for half in (below, ~below))
            if below.any() and sum(halves) + FEW_NODES < box.size:
                self._serve(crowd, rows[below], end, later)
                self._serve(crowd, rows[~below], end, later)
                return
        stage = self._stage_for(box)
        if len(steps) > 1 and len(steps) * stage.march.frame.size > HELD_NODES:
            middle = steps[len(steps) // 2]
            self._serve(crowd, rows, middle, self._marched(stage, range(middle, end), later))
            self._serve(crowd, rows, end, later)
            return
        if not (steps.start in stage.held and stage.held.stop == end):
            self._hold(stage, steps, later)
        for step in steps:
            if len(here := rows[crowd.steps[rows] == step]):
                stage.lookout.potential[:] = stage.potentials[end - 1 - step]
                crowd.act(here, stage.lookout, step)

    def _cone(self, position: Floats, steps: int) -> Box:
        """Nothing moves more than a cell in a step, and the last one looks at the cell beyond."""
        first, last = np.floor(position.min(axis=0)), np.ceil(position.max(axis=0))
        return Box.within(self._space, first - steps - 1, last + steps + 2)

    def _stage_for(self, box: Box) -> _Stage:
        roomy, stage = box.grown(self._space, SPARE_CELLS // self._space.dim * 2), self._stage
        if self._space.size <= FEW_NODES:
            roomy = Box.whole(self._space)
        core = stage.march.frame.core if stage else None
        if not (stage and core and core.holds(self._space, box) and core.size <= 2 * roomy.size + FEW_NODES):
            frame = Frame(self._grid, roomy, self._pace.halo)
            stage = self._stage = _Stage(
                March(self._model, frame, self._pace), Lookout(self._model, frame, self._pace)
            )
        return stage

    def _hold(self, stage: _Stage, steps: range, later: Slice) -> None:
        march, stage.held = _begun(stage.march, later), range(0)
        stage.potentials = np.empty((len(steps), march.frame.size))
        stage.potentials[0] = march.now[POTENTIAL]
        for row, _ in enumerate(march.through(self._steps[steps.start + 1 : steps.stop][::-1]), 1):
            stage.potentials[row] = march.now[POTENTIAL]
        # Only a stored slice is right all over the frame, and so good for other points too.
        stage.held = steps if steps.stop in self._stops else range(0)

    def _marched(self, stage: _Stage, steps: range, later: Slice) -> Slice:
        march, frame = _begun(stage.march, later), stage.march.frame
        for _ in march.through(self._steps[steps.start : steps.stop][::-1]):
            pass
        potential, risk = march.now[[POTENTIAL, RISK]]

        def read(nodes: Ints) -> tuple[Floats, Floats]:
            # The outermost nodes of a frame that nothing feeds are dead.
            places = np.clip(frame.position(nodes), 0, np.subtract(frame.shape, 1)) @ frame.strides
            return potential[places], risk[places]

        return read

    def _stored(self, number: int) -> Slice:
        def read(nodes: Ints) -> tuple[Floats, Floats]:
            clock = clock_of(self._grid.domain)
            index = np.insert(nodes, clock, number % self._grid.shape[clock], axis=1)
            risk = self._risks(index)
            return self._pace.scheme.encoding.potential(self._values(index), risk), risk

        return read


def _begun(march: March, later: Slice) -> March:
    march.resume(*later(march.frame.nodes(np.flatnonzero(march.frame.in_core))))
    return march
