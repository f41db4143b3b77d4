"""The march on one frame.

A long step goes several cells, which costs less and blurs less than as many short ones. But it could jump
over a wall, the target or a narrow feature of the data, so the nodes near those take short steps instead.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints, point_text
from patchy_mpi.errors import InputError
from patchy_mpi.marching.frame import Frame, clock_of, padded
from patchy_mpi.marching.layout import BESIDE_WALL, CHANNELS, KILL, POTENTIAL, RISK, SAFE_VALUE
from patchy_mpi.marching.pace import Pace, Step
from patchy_mpi.marching.scenery import Scene, Scenery
from patchy_mpi.marching.stepper import Stepper
from patchy_mpi.marching.survey import Surveyor
from patchy_mpi.marching.terminal import terminal_values
from patchy_mpi.problem.domain import has_last_time
from patchy_mpi.scheme.encoding import SMOOTH_RISK
from patchy_mpi.scheme.model import Model

STEPS_AT_ONCE = 16
"""Long steps whose scenes are prepared together; enough to hide the cost of numpy's calls."""
NODES_AT_ONCE = 1 << 22
"""The most nodes in all those scenes."""
SPARE = 2
"""The slice that only short steps use."""


class March:
    """Holds the slice at one time, `now`, which starts dead."""

    def __init__(
        self, model: Model, frame: Frame, pace: Pace, threads: int = 1, keeps_choices: bool = False
    ) -> None:
        self.model, self.frame, self.pace = model, frame, pace
        self._slices, self._current = padded((2 + (pace.reach > 1), CHANNELS, frame.size), 0.0), 0
        self._slices[:] = self._dead = np.array([[pace.dead], [1.0], [np.nan]])
        self.scenery = Scenery(model, frame, pace)
        self.stepper = Stepper(model, frame, pace, self.scenery, self._slices, threads, keeps_choices)
        self.scene = Scene(np.nan, np.zeros(frame.size, bool))
        self._last_time = model.domain.hi[clock_of(model.domain)]
        """In any overtime, the problem stays as it is then."""
        self.top_speed = 0.0
        """In cells per time, of all the controls tried. The steps are only sound if the pace allows it."""
        self.has_met_target = np.array(False)

    @property
    def now(self) -> Floats:
        """(CHANNELS, size)"""
        return self._slices[self._current]

    def values(self) -> Floats:
        return self.pace.scheme.encoding.decode(self.now[POTENTIAL], self.now[RISK])

    def largest_value(self) -> float:
        safe = self.now[SAFE_VALUE]
        return float(max(np.fmax.reduce(safe, initial=0.0), -np.fmin.reduce(safe, initial=0.0)))

    def begin(self) -> None:
        """At the last time. A periodic march begins from 0 if it has a discount, and otherwise dead."""
        problem, frame, time = self.model.problem, self.frame, self._last_time
        self.scenery.read_fields(time)
        scene = self.scenery.scenes([time], with_seeds=False)[0]
        if problem.terminal_value is not None or (problem.discount and not has_last_time(problem.domain)):
            is_free = frame.present & ~scene.blocked
            is_free[scene.target] = False
            for places in frame.chunks(is_free):
                self._fix(self.now, places, terminal_values(self.model, frame.points(places, time)))
        self._arrive(self.now, scene)

    def resume(self, potential: Floats, risk: Floats) -> None:
        """From a slice that is given at the nodes of the core."""
        self.now[:], self.scene = self._dead, Scene(np.nan, np.zeros(self.frame.size, bool))
        self.feed(np.flatnonzero(self.frame.in_core), potential, risk)

    def feed(self, places: Ints, potential: Floats, risk: Floats) -> None:
        """Give some nodes their values from elsewhere, as far as the scene does not."""
        with np.errstate(all="ignore"):
            safe = np.where(risk < SMOOTH_RISK, (potential - self.pace.dead * risk) / (1 - risk), np.nan)
        self.now[:, places] = np.where(self.scene.blocked[places], self._dead, [potential, risk, safe])
        self._arrive(self.now, self.scene)
        self.frame.close_up(self.now)

    def through(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Take the `steps`, and yield each when it is done. Then is the time to feed the halo."""
        scenery, size = (
            self.scenery,
            int(np.clip(NODES_AT_ONCE // (self.pace.reach * self.frame.size), 1, STEPS_AT_ONCE)),
        )
        for _, group in itertools.groupby(
            steps, lambda step: scenery.interval_at((step.start + step.end) / 2)
        ):
            while batch := list(itertools.islice(group, size)):  # noqa: B031
                scenery.read_fields((batch[0].start + batch[0].end) / 2)
                times = [np.minimum(step.times[1:], self._last_time).tolist() for step in batch]
                scenes = {scene.time: scene for scene in scenery.scenes(sorted(set().union(*times)))}
                for step, own in zip(batch, times, strict=True):
                    self._take(step, [scenes[time] for time in own])
                    yield step

    @functools.cached_property
    def _surveyor(self) -> Surveyor:
        return Surveyor(self.model, self.frame, self.pace, self.scenery)

    def _take(self, step: Step, scenes: list[Scene]) -> None:
        frame, later, earlier = self.frame, self._current, 1 - self._current
        special = np.zeros(frame.size, bool)
        self.stepper.choices[:] = np.nan
        for scene in scenes:
            special[scene.target] = special[scene.beside] = True
        hopeful = frame.widened(special | (self.now[RISK] < 1), step.parts)
        bands = [frame.in_core]
        if step.parts > 1:
            for blocked in {id(scene.blocked): scene.blocked for scene in (self.scene, *scenes)}.values():
                special |= blocked
            special |= self._surveyor.rough(
                frame.present & ~special & frame.widened(hopeful, step.parts + 1),
                self._middle(step.start, step.end),
            )
            bands = [frame.widened(special, step.parts) & frame.in_core]
            for _ in scenes[1:]:  # each short step needs the one before it on a wider band
                bands.append(frame.widened(bands[-1], self.pace.order) & frame.present)
        source, careful = later, bands[0]
        for scene, (end, start) in zip(scenes, itertools.pairwise(step.times.tolist()), strict=True):
            destination = earlier if len(bands) % 2 else SPARE
            self._short_step(scene, start, end, bands.pop(), hopeful, source, destination)
            source = destination
        if step.parts > 1:
            self._set_tasks(frame.in_core & ~careful, hopeful)
            self._run(step.start, step.end, step.parts, later, earlier)
        self._current = earlier
        frame.close_up(self.now)

    def _short_step(
        self,
        scene: Scene,
        start: float,
        end: float,
        band: Bools,
        hopeful: Bools,
        source: int,
        destination: int,
    ) -> None:
        stepper = self.stepper
        if band.any():
            self._set_tasks(band, hopeful & ~scene.blocked)
            stepper.tasks[scene.target] = 0
            if (walls := scene.blocked | self.scene.blocked).any():
                stepper.walls[:] = walls
                stepper.tasks |= self.frame.widened(walls, 1).view(np.uint8) * np.uint8(BESIDE_WALL)
            self._run(start, end, 1, source, destination)
        self._arrive(self._slices[destination], scene)

    def _set_tasks(self, nodes: Bools, updated: Bools) -> None:
        """Those of the `nodes` that are not `updated` die."""
        np.multiply(nodes.view(np.uint8), np.uint8(KILL) - updated.view(np.uint8), out=self.stepper.tasks)

    def _run(self, start: float, end: float, reach: int, source: int, destination: int) -> None:
        self.top_speed = max(
            self.top_speed,
            self.stepper.run(self._middle(start, end), end - start, reach, source, destination),
        )

    def _middle(self, start: float, end: float) -> float:
        return min((start + end) / 2, self._last_time)

    def _arrive(self, values: Floats, scene: Scene) -> None:
        """Give the target its values, and let the seeds compete."""
        if len(scene.target):
            value, points = self.model.problem.target_value, self.frame.points
            self._fix(
                values,
                scene.target,
                self.model.target_value(points(scene.target, scene.time))
                if callable(value)
                else np.array([value]),
            )
        if (wins := scene.seeds < values[POTENTIAL, scene.beside]).any():
            self._fix(values, scene.beside[wins], scene.seeds[wins])
        self.has_met_target |= bool(len(scene.target) or wins.any())
        self.scene = scene

    def _fix(self, values: Floats, places: Ints, to: Floats) -> None:
        if (to == -np.inf).any():
            point = self.frame.points(places[[to.argmin()]], 0.0)[0]
            where = point_text(np.delete(point, clock_of(self.frame.grid.domain)))
            raise InputError(f"terminal_value or target_value is -inf at the state {where}")
        is_dead = to == np.inf
        values[POTENTIAL, places] = np.where(is_dead, self.pace.dead, to)
        values[RISK, places] = is_dead
        values[SAFE_VALUE, places] = np.where(is_dead, np.nan, to)
