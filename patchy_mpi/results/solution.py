"""A result, read lazily from its file."""

import math
import os
import threading
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Array, Bools, Floats, as_number, shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.feedback.control import Feedback
from patchy_mpi.feedback.hops import on_target
from patchy_mpi.feedback.play import Disturbance
from patchy_mpi.feedback.tracing import trace
from patchy_mpi.feedback.values import ValueFunction
from patchy_mpi.feedback.walls import Walls
from patchy_mpi.iteration.backward_tree import backward_tree
from patchy_mpi.marching import overtime
from patchy_mpi.marching.control import TimedFeedback
from patchy_mpi.marching.pace import Pace
from patchy_mpi.marching.routes import trace_in_time
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.functions import check_signature
from patchy_mpi.problem.sources import ProblemSource
from patchy_mpi.results.edge_error import edge_errors
from patchy_mpi.results.local_error import errors_between_times, local_errors
from patchy_mpi.results.points import plain_point, read_points
from patchy_mpi.results.provenance import check_code, rebuild_problem, recorded_builtin
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.model import Model
from patchy_mpi.storage.error_map import read_error_map
from patchy_mpi.storage.format import read_grid, read_section
from patchy_mpi.storage.opening import open_result
from patchy_mpi.tiles.blocks import NodeCache
from patchy_mpi.tiles.interpolation import cell_of, folded, in_cells

if TYPE_CHECKING:
    import xarray


class Solution:
    """A value function, and the feedback and the paths that follow from it. Made by `solve` and `load`.

    A query takes one point (dim) or many (..., dim), and reads only the part of the file that it needs.
    """

    def __init__(self, path: str | os.PathLike[str], problem: Problem | None) -> None:
        self._file = open_result(path)
        self._grid = read_grid(self._file)
        self._problem = problem
        self._caches: dict[str, NodeCache] = {}
        self._lock = threading.RLock()  # the kernels of all queries share their memory
        self._origin = read_section(self._file, "problem")
        self._why_no_problem: str | None = None
        self.summary: dict[str, Any] = read_section(self._file, "summary")
        self.settings: dict[str, Any] = read_section(self._file, "settings")

    @property
    def problem(self) -> Problem | None:
        return self._problem

    @property
    def domain(self) -> Domain:
        return self._grid.domain

    @property
    def axes(self) -> list[Floats]:
        """The node coordinates along each axis."""
        return [axis.copy() for axis in self._grid.axes]

    @cached_property
    def values(self) -> Floats:
        """The value at every node; inf in obstacles and where the target is out of reach."""
        return self._dataset("value")[...]

    @cached_property
    def patches(self) -> Array:
        """The number of the patch that owns each node."""
        return self._dataset("patch")[...]

    def value(self, x: ArrayLike) -> Any:
        """The least cost from `x`, or inf: a float for one point, an array for many."""
        with self._lock:
            point = plain_point(x, self._grid.dim)
            if point is not None and not math.isnan(value := self._value_function.quickly_at(point)):
                return value
            points, shape = self._points(x)
            values = self._value_function(points)
        return values.reshape(shape) if shape else float(values[0])

    def error(self, x: ArrayLike) -> Any:
        """The estimated |value - true value| near `x`; NaN where it cannot be told, or the value is inf."""
        points, shape = self._points(x)
        by_cell = read_error_map(self._file, self.domain)
        with self._lock:
            errors = local_errors(self.domain, by_cell, points, self._value_function(points))
            errors += errors_between_times(self._grid, points, self._value_function)
            if self._scheme.encoding.keeps_risk:
                gradients = self._value_function.gradient(points)
                errors += edge_errors(self._grid, self._reader("risk"), points, gradients)
        return errors.reshape(shape) if shape else float(errors[0])

    def gradient(self, x: ArrayLike) -> Floats:
        """The value's gradient (..., dim) at `x`, which is the costate; NaN where the value is inf."""
        points, shape = self._points(x)
        with self._lock:
            return self._value_function.gradient(points).reshape(*shape, self._grid.dim)

    def control(self, x: ArrayLike) -> Floats:
        """The optimal control (..., components) at `x`; NaN on the target and where the value is inf."""
        with self._lock:
            if self._problem is None and self._file and "control" in self._file:
                return self._stored_controls(x)
            return self._decisions(x)[..., : self._model.control_width]

    def disturbance(self, x: ArrayLike) -> Floats:
        """In a game, the worst answer (..., components) to `control(x)`; NaN where that is."""
        with self._lock:
            self._require_game()
            return self._decisions(x)[..., self._model.control_width :]

    def trajectory(
        self, x: ArrayLike, until: float | None = None, *, disturbance: Disturbance | None = None
    ) -> Any:
        """The optimal path from `x`: a Trajectory for one start, a flat list of them for many.

        With a time axis, `x` holds the time of departure, and `until` counts from that.
        A path that is still under way at the time `until` ends there. In a game it meets the worst
        disturbance, or else `disturbance(state)`, which is asked once for each step.
        """
        points, shape = self._points(x)
        latest = math.inf if until is None or np.all(until == math.inf) else as_number(until, "until")
        if latest < 0:
            raise InputError(f"until is a time from the start, so it cannot be negative; got {until}")
        with self._lock:
            if disturbance is not None:
                self._require_game()
                check_signature(disturbance, "disturbance", "x", "")
            request = points, self._value_function(points), latest, disturbance
            paths = (
                trace(self._feedback, *request)
                if self.domain.time is None
                else trace_in_time(self._timed_feedback, *request)
            )
        return paths if shape else paths[0]

    def to_xarray(self) -> "xarray.Dataset":
        """`value`, `patch` and any stored `control` at every node, with the axes as coordinates."""
        import xarray

        names = self.domain.names
        variables = {"value": (names, self.values), "patch": (names, self.patches)}
        if self._file and "control" in self._file:
            variables["control"] = ((*names, "component"), self._file["control"][...])
        return xarray.Dataset(variables, dict(zip(names, self.axes, strict=True)))

    def plot(
        self,
        ax: Any = None,
        *,
        starts: ArrayLike | None = None,
        show: Sequence[str] = ("value", "levels", "obstacles"),
        at: Mapping[str, float] | None = None,
    ) -> Any:
        """Draw on matplotlib's Axes `ax`, or on new ones, and return them.

        `show` may also hold "error", "patches" and "feedback". Trajectories are drawn from `starts`. `at`
        fixes axes by name, to slice a result with more than two.
        """
        from patchy_mpi.results.plots import draw

        return draw(self, ax, starts=starts, show=show, at=at)

    def animate(
        self,
        *,
        starts: ArrayLike | None = None,
        show: Sequence[str] = ("value", "levels", "obstacles"),
        at: Mapping[str, float] | None = None,
    ) -> Any:
        """`plot` at each stored time, as a matplotlib animation. Its `save("name.gif")` writes it."""
        from patchy_mpi.results.animation import animate

        return animate(self, None, starts, show, at)

    def close(self) -> None:
        """Release the file. Arrays that were already read stay valid."""
        self._file.close()
        self._caches.clear()
        for name in ("_walls", "_value_function", "_model", "_feedback", "_timed_feedback"):
            vars(self).pop(name, None)

    def __enter__(self) -> "Solution":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Solution of {self._origin['name'] or 'a problem'} on {shape_text(self._grid.shape)} nodes>"

    def _dataset(self, name: str) -> h5py.Dataset:
        if not self._file:
            raise InputError("the solution has been closed")
        return self._file[name]

    def _reader(self, name: str) -> NodeCache:
        if name not in self._caches:
            dataset = self._dataset(name)
            outside = np.full(dataset.shape[self._grid.dim :], np.inf)
            self._caches[name] = NodeCache(self._grid, dataset.__getitem__, outside)
        return self._caches[name]

    def _points(self, x: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        self._dataset("value")
        return read_points(x, self.domain)

    def _require_game(self) -> None:
        if not self._model.is_game:
            raise InputError("there is no disturbance: the problem was made without disturbances=")

    def _decisions(self, x: ArrayLike) -> Floats:
        """The controls, each with the answer to it in a game."""
        if self.domain.time is not None:
            points, shape = self._points(x)
            controls = self._timed_feedback.controls(points, self._value_function(points))
            return controls.reshape(*shape, controls.shape[1])
        if (control := self._plain_control(x)) is not None:
            return control
        points, shape = self._points(x)
        wanted = np.isfinite(self._value_function(points)) & ~on_target(self._feedback.pilot, points)
        return _among_nans(self._feedback.controls(points[wanted]), wanted, shape)

    def _plain_control(self, x: ArrayLike) -> Floats | None:
        """For one point in the open: all that a control loop pays for."""
        if self._problem is None or (point := plain_point(x, self._grid.dim)) is None:
            return None
        value = self._value_function.quickly_at(point)
        return None if math.isnan(value) else self._feedback.plain_control(point, value)

    def _stored_controls(self, x: ArrayLike) -> Floats:
        """That of the nearest node which has one. A mean of two optimal controls may be a bad one."""
        points, shape = self._points(x)
        wanted = np.isfinite(self._value_function(points))
        nodes, weights, _ = cell_of(in_cells(self._grid, points[wanted]))
        controls = self._reader("control")(folded(self._grid, nodes)[0])
        weights = np.where(np.isnan(controls[..., 0]) | (weights == 0), weights - 2, weights)
        return _among_nans(controls[np.arange(len(nodes)), weights.argmax(axis=1)], wanted, shape)

    @cached_property
    def _scheme(self) -> Scheme:
        return Scheme.from_record(read_section(self._file, "scheme"))

    @cached_property
    def _walls(self) -> Walls | None:
        if self._problem is None:
            return None
        return Walls(Model(self._problem), self._scheme, self._grid, self._reader("value"))

    @cached_property
    def _value_function(self) -> ValueFunction:
        if deadline := read_section(self._dataset("value").file, "scheme").get("deadline"):
            nodes = self._reader(overtime.DATASET)
            return overtime.ValueInTime(self._grid, nodes, lambda: self._walls, overtime.Deadline(*deadline))
        return ValueFunction(self._grid, self._reader("value"), lambda: self._walls)

    @cached_property
    def _model(self) -> Model:
        if self._problem is None:
            source = self._origin["file"] or "FILE.py"
            raise InputError(
                self._why_no_problem
                or f"controls and trajectories need the problem, and a result file holds no code: pass "
                f"problem={source!r} (or the Problem) to load, or --problem {source} to the command"
            )
        check_code(self._file, self._problem)
        return Model(self._problem)

    @cached_property
    def _timed_feedback(self) -> TimedFeedback:
        pace = Pace.from_record(read_section(self._file, "scheme"))
        values = self._reader(overtime.DATASET if pace.deadline else "value")
        return TimedFeedback(self._model, pace, self._grid, values, self._reader("risk"))

    @cached_property
    def _feedback(self) -> Feedback:
        model, risks = self._model, self._reader("risk" if self._scheme.encoding.keeps_risk else "value")
        tree = backward_tree(model, self._scheme, self._grid)
        return Feedback(model, self._scheme, self._grid, self._reader("value"), risks, tree)


def _among_nans(rows: Floats, wanted: Bools, shape: tuple[int, ...]) -> Floats:
    everywhere = np.full((len(wanted), rows.shape[1]), np.nan)
    everywhere[wanted] = rows
    return everywhere.reshape(*shape, rows.shape[1])


def load(
    path: str | os.PathLike[str],
    problem: ProblemSource | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Solution:
    """Open a result file. Nothing that the file holds or names is run.

    Controls and trajectories need the problem. A built-in one is rebuilt; give any other as `problem`, a
    Problem or a .py file, which gets the recorded parameters unless `parameters` replaces them.
    """
    solution = Solution(path, None)
    source = recorded_builtin(solution._file) if problem is None else problem
    try:
        if source is not None:
            solution._problem = rebuild_problem(solution._file, source, parameters)
        elif parameters:
            raise InputError("parameters need the problem that takes them: give problem= or --problem too")
    except InputError as error:
        if problem is not None or parameters:
            solution.close()
            raise
        solution._why_no_problem = f"the built-in problem {source} cannot be rebuilt for {path}: {error}"
    return solution
