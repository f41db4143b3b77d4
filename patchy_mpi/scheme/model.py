"""A problem's functions, compiled and evaluated at many points at once."""

import copy
import functools
import sys

import numpy as np

from patchy_mpi.arrays import Bools, Floats, point_text
from patchy_mpi.errors import InputError
from patchy_mpi.native.capture import Capture
from patchy_mpi.native.loading import Function
from patchy_mpi.problem.controls import Controls, pairs, samples
from patchy_mpi.problem.definition import Problem, argument_names
from patchy_mpi.problem.domain import confine, has_last_time, space_axes
from patchy_mpi.problem.functions import ScalarFunction, explain, load_user_code, name_of
from patchy_mpi.problem.placements import fields_at


class Model:
    """In a game, whatever this calls a control is a pair: a row with the control, then the disturbance."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.domain = problem.domain
        self.is_game = problem.disturbances is not None
        self.samples = self.paired(samples(problem.controls))
        self.control_width = samples(problem.controls).shape[1]
        """Without the disturbance."""
        self.least_cost = -sys.float_info.max if problem.discount or has_last_time(self.domain) else 0.0
        """Without a discount or a last time, a negative cost could be collected for ever."""
        self._loops: dict[str, Function] = {}
        value = problem.target_value
        self._target_value = ScalarFunction(value, "target_value") if callable(value) else value

    def paired(self, controls: Floats, most: int | None = None) -> Floats:
        """In a game, each of `controls` with each sampled disturbance, or with at `most` so many."""
        if not self.is_game:
            return controls
        disturbances = samples(self.problem.disturbances)
        return pairs(controls, disturbances[:: -(-len(disturbances) // most) if most else 1])

    def for_player(self, choices: Controls) -> "Model":
        """A game's model with one player's samples alone, from which to lay out that player's search."""
        self.loop("lanes")
        view = copy.copy(self)
        view.samples = samples(choices)
        return view

    @functools.cached_property
    def _capture(self) -> Capture:
        """Taken once, so that all the loops see the same values."""
        return Capture(self.problem.dynamics, self.problem.running_cost)

    def loop(self, name: str) -> Function:
        """One of the compiled loops of `native.user_code`."""
        if name not in self._loops:
            width = self.samples.shape[1]
            sizes = (self.domain.dim, width, len(self.problem.fields), width - self.control_width)
            capture, clock = self._capture, self.domain.dim if self.domain.time is None else self.domain.time
            self._loops[name] = load_user_code(
                name, capture, lambda code: code.compile_model(name, capture, sizes, clock), *sizes, clock
            )
        return self._loops[name]

    @property
    def read_axes(self) -> Bools:
        """For each axis, False if the dynamics and the running cost are proven to ignore it."""
        return np.isin(range(self.domain.dim), self.loop("pairs").read_axes)

    def target_loop(self) -> Function:
        """The compiled loop over a target value that is a function."""
        assert isinstance(self._target_value, ScalarFunction)
        return self._target_value.loop(self.domain.dim)

    def fields_at(self, points: Floats) -> Floats:
        """(n, fields), NaN where data is missing."""
        return fields_at(self.problem, points)

    def target_value(self, points: Floats) -> Floats:
        if not callable(self._target_value):
            return np.full(len(points), self._target_value)
        return self._target_value(confine(self.domain, points))

    def evaluate(
        self, points: Floats, controls: Floats, fields: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Velocities (dim, n, k) and costs (n, k) at `points` (n, dim) under `controls` (n or 1, k, m).

        Points are first brought into the domain. The results are NaN where a function fails.
        """
        points = np.ascontiguousarray(confine(self.domain, points))
        fields = np.ascontiguousarray(self.fields_at(points) if fields is None else fields)
        controls = np.ascontiguousarray(controls, np.float64)
        count, per_point = len(points), controls.shape[1]
        assert controls.shape[2] == self.samples.shape[1]
        stride = controls[0].size if len(controls) > 1 else 0
        out = np.empty((self.domain.dim + 1, count, per_point))
        words = (points.ctypes.data, fields.ctypes.data, per_point, controls.ctypes.data, stride)
        if count and self.loop("pairs")(count, *words, out.ctypes.data) is None:
            out[:] = np.nan
            for half in (slice(count // 2), slice(count // 2, None)) if count > 1 else ():
                part = controls[half] if stride else controls
                out[:-1, half], out[-1, half] = self.evaluate(points[half], part, fields[half])
        return out[:-1], out[-1]

    def evaluate_checked(
        self, points: Floats, controls: Floats, fields: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """As `evaluate`, but a failure raises InputError."""
        velocity, cost = self.evaluate(points, controls, fields)
        good = np.isfinite(velocity).all(axis=0) & (cost >= self.least_cost)
        if not good.all():
            point, number = np.argwhere(~good)[0]
            tried = controls[point if len(controls) > 1 else 0]
            for control in (tried[number], *tried):
                self.explain(points[point], control)
            arguments = self._arguments(points[point], tried[number])
            raise InputError(
                f"dynamics ({name_of(self.problem.dynamics)}) or running_cost fails once compiled, at "
                + ", ".join(f"{name} = {point_text(v)}" for name, v in arguments.items() if name != "p")
            )
        return velocity, cost

    def explain(self, point: Floats, control: Floats) -> None:
        """Call the functions in Python, and raise InputError if one is at fault."""
        problem, arguments = self.problem, self._arguments(point, control)
        rates, counted = len(space_axes(self.domain)), "axis" if self.domain.time is None else "axis but time"
        explain(problem.dynamics, "dynamics", rates, least=-np.inf, counted=counted, **arguments)
        if problem.running_cost is not None:
            explain(
                problem.running_cost,
                "running_cost",
                None,
                least=self.least_cost,
                counted=counted,
                **arguments,
            )

    def _arguments(self, point: Floats, control: Floats) -> dict[str, Floats]:
        values = point, *np.split(control, [self.control_width]), self.fields_at(point[None])[0]
        return {
            name: v for name, v in zip("xadp", values, strict=True) if name in argument_names(self.problem)
        }
