"""The solver's options: one definition for the library, the command and the result file."""

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import as_integers, as_number, shape_text
from patchy_mpi.errors import InputError
from patchy_mpi.patches.coarse_size import coarse_shape
from patchy_mpi.patches.similar_grids import similar_shape
from patchy_mpi.problem.controls import resized
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid
from patchy_mpi.problem.resolution import default_grid

MAX_NODES = 10**13
MAX_PATCHES = 32_767
MAX_COARSE_NODES = 1 << 24

Reader = Callable[[Any, str], Any]


def _whole(least: int, most: int = 2**62) -> Reader:
    def read(value: Any, name: str) -> int:
        numbers = as_integers(value, name)
        if len(numbers) != 1 or numbers[0] < least:
            raise InputError(f"{name} must be a whole number of at least {least}, got {value}")
        if numbers[0] > most:
            raise InputError(f"{name} is {value}; the limit is {most}")
        return numbers[0]

    return read


def _above(least: float) -> Reader:
    def read(value: Any, name: str) -> float:
        if (number := as_number(value, name)) <= least:
            raise InputError(f"{name} must be greater than {least}, got {value}")
        return number

    return read


def _one_of(*choices: Any) -> Reader:
    def read(value: Any, name: str) -> Any:
        for choice in choices:
            if str(choice) == str(value):
                return choice
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}; got '{value}'")

    return read


def _switch(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _shape(value: Any, name: str) -> tuple[int, ...]:
    try:
        shape = as_integers(value.lower().split("x") if isinstance(value, str) else value, name)
    except InputError:
        shape = ()
    if not shape or min(shape) < 2:
        raise InputError(f"{name} must give at least 2 nodes per axis, like 800 or 800x600; got {value!r}")
    return shape


def _overlap(value: Any, name: str) -> int | str:
    return value if value == "auto" else _whole(0, 4096)(value, f"{name} (auto, or nodes)")


def _path(value: Any, name: str) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a file name, got {value!r}")
    return os.path.expanduser(os.fspath(value))


def _option(default: Any, read: Reader, metavar: str | None, text: str, group: str = "solver") -> Any:
    return dataclasses.field(
        default=default, metadata=dict(read=read, metavar=metavar, help=text, group=group)
    )


@dataclass(frozen=True)
class Settings:
    """Options in the "run" group do not affect the result."""

    grid: Any = _option(None, _shape, "N|NxM", "nodes per axis (default: the problem's, or its data's)")
    coarse: Any = _option(None, _shape, "N|NxM", "nodes per axis of the coarse grid (default: automatic)")
    patches: Any = _option(
        None,
        _whole(1, MAX_PATCHES),
        "R",
        "number of patches; 1 is the undivided solve (default: one per rank)",
    )
    controls: int | None = _option(
        None, _whole(1), "NC", "number of sampled controls (default: the problem's)"
    )
    scheme: str = _option(
        "refined",
        _one_of("refined", "paper"),
        "refined|paper",
        "refined locates the target inside the cell and minimises over the continuous control set; paper "
        "takes the nodes inside the target and exactly the sampled controls",
    )
    order: int = _option(1, _one_of(1, 2), "1|2", "order of accuracy")
    overlap: int | str = _option(
        "auto",
        _overlap,
        "auto|W",
        "nodes computed beyond the owned ones: along the coarse flow, or W all round; --exact has none",
    )
    exact: bool = _option(
        False, _switch, None, "neighbours exchange halos, so that the result equals the undivided solve"
    )
    method: str = _option(
        "patchy",
        _one_of("patchy", "dd"),
        "patchy|dd",
        "dd is the classical domain decomposition, a slow baseline",
    )
    tol: float | None = _option(
        None,
        _above(0),
        "TOL",
        "changes of value up to this are ignored (default: 1e-10 of the problem's scale)",
    )
    max_iterations: int = _option(
        100_000, _whole(1), "N", "most sweeps of a tile, and most rounds of exchange"
    )

    threads: int = _option(1, _whole(1, 1024), "T", "threads that share each patch", "run")
    output: str | None = _option(None, _path, "FILE", "the result file (default: PROBLEM.h5)", "run")
    force: bool = _option(False, _switch, None, "replace an existing result or checkpoint", "run")
    save_control: bool = _option(False, _switch, None, "store the feedback at every node too", "run")
    resume: bool = _option(False, _switch, None, "continue from the checkpoint beside the result file", "run")
    checkpoint_every: float = _option(600.0, _above(0), "SECONDS", "time between checkpoints", "run")

    colouring: str = _option(
        "balanced",
        _one_of("balanced", "paper"),
        "balanced|paper",
        "paper colours the fine grid, on rank 0, from equal parts of the target",
        "paper",
    )
    boundary: str = _option(
        "coarse",
        _one_of("coarse", "constraint"),
        "coarse|constraint",
        "around a patch: the coarse values (Dirichlet), or a state constraint",
        "paper",
    )
    ao1: bool = _option(False, _switch, None, "start from the coarse values", "paper")
    ao2: bool = _option(
        True, _switch, None, "visit nodes in causal order, and only after a change nearby", "paper"
    )
    ao3: float | None = _option(
        None, _above(1), "FACTOR", "scan only the directions within pi/FACTOR of the coarse feedback", "paper"
    )
    levels: Any = _option(
        None, _whole(2, 12), "L", "number of grids from coarse to fine (default: automatic)", "paper"
    )

    def affecting_result(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if field.metadata["group"] != "run"}


def read_settings(options: dict[str, Any]) -> Settings:
    """Checked settings from Python values or command-line text. None stands for the default."""
    fields = {field.name: field for field in dataclasses.fields(Settings)}
    for name in options:
        if name not in fields:
            raise InputError(f"unknown option '{name}'; the options are {', '.join(fields)}")
    given = {name: value for name, value in options.items() if value is not None}
    return Settings(**{name: fields[name].metadata["read"](value, name) for name, value in given.items()})


def complete(settings: Settings, problem: Problem, ranks: int) -> tuple[Settings, Problem]:
    """Fill in the automatic settings, and give the problem its number of controls."""
    dim = problem.domain.dim
    if settings.grid or problem.grid is not None:
        grid = _per_axis(settings.grid or _shape(problem.grid, "grid"), dim)
    else:
        grid = default_grid(problem, at_least=_per_axis(settings.coarse or (2,), dim))
    if math.prod(grid) > MAX_NODES:
        raise InputError(
            f"the grid {shape_text(grid)} has {math.prod(grid):.3g} nodes; the limit is {MAX_NODES:.0e}"
        )
    patches = settings.patches or min(ranks, MAX_PATCHES)
    if problem.domain.time is not None:
        coarse = _for_march(settings, Grid(problem.domain, grid), patches)
    elif settings.coarse:
        coarse = _per_axis(settings.coarse, dim)
    else:
        wanted = coarse_shape(grid, patches, settings.exact)
        coarse = similar_shape(Grid(problem.domain, grid), wanted, problem.target)
    if any(np.greater(coarse, grid)):
        raise InputError(f"the coarse grid {shape_text(coarse)} is finer than the grid {shape_text(grid)}")
    on_rank_0 = grid if settings.colouring == "paper" else coarse
    if problem.domain.time is None and math.prod(on_rank_0) > MAX_COARSE_NODES:
        raise InputError(
            f"rank 0 would colour {shape_text(on_rank_0)} nodes; the limit is {MAX_COARSE_NODES}"
        )
    if settings.order == 2 and settings.scheme == "paper":
        raise InputError("order 2 needs the refined scheme: the paper's target and controls are first order")
    if problem.disturbances is not None and (settings.scheme == "paper" or settings.ao3):
        raise InputError("the paper's scheme and ao3 know one player only, but the problem has disturbances")
    if settings.controls:
        problem = dataclasses.replace(problem, controls=resized(problem.controls, settings.controls))
    ratio = max(np.divide(grid, coarse))
    levels = settings.levels or (3 if ratio > 40 else 2)
    return dataclasses.replace(settings, grid=grid, coarse=coarse, patches=patches, levels=levels), problem


def _for_march(settings: Settings, grid: Grid, patches: int) -> tuple[int, ...]:
    """The coarse grid, once the options are known to suit a march."""
    for field in dataclasses.fields(settings):
        is_stationary = field.metadata["group"] == "paper" or field.name in ("scheme", "method")
        if is_stationary and (value := getattr(settings, field.name)) != field.default:
            raise InputError(f"{field.name}={value} is for stationary problems, and this one has a time axis")
    from patchy_mpi.marching import coarse as marching  # a stationary solve starts sooner without these
    from patchy_mpi.marching.frame import space_of, with_space

    if not settings.coarse:
        return marching.coarse_shape(grid, patches)
    return with_space(grid, space_of(Grid(grid.domain, _per_axis(settings.coarse, grid.dim))).shape).shape


def _per_axis(shape: Sequence[int], dim: int) -> tuple[int, ...]:
    if len(shape) not in (1, dim):
        raise InputError(
            f"the grid {shape_text(tuple(shape))} has {len(shape)} axes, but the problem has {dim}"
        )
    return tuple(shape) * (dim // len(shape))
