"""The optimal control problem."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from patchy_mpi.arrays import as_number
from patchy_mpi.errors import InputError
from patchy_mpi.problem.controls import as_controls, check_pairs
from patchy_mpi.problem.domain import Domain, has_last_time
from patchy_mpi.problem.fields.field import Field, check_field
from patchy_mpi.problem.functions import check_signature
from patchy_mpi.problem.regions import Region, check_region

MAX_FIELDS = 64


@dataclass(frozen=True, eq=False)
class Problem:
    """Steer x' = dynamics(x, a) to the target at least cost, inside the domain and outside the obstacles.

    The cost is the integral of running_cost(x, a), by default the time, plus `target_value` on arrival,
    all weighted by exp(-discount t). With `fields`, both functions take a third argument p, where p[i] is
    field i at x. `grid` and `name` are the defaults for the grid and for the result's file name.

    With `disturbances` the problem is a game, and the functions take (x, a, d) or (x, a, d, p). The
    disturbance d knows the control and does its worst, so a finite value is a guarantee.

    If the domain has a time axis, `dynamics` gives the rates of the other axes. `terminal_value` is then the
    cost of being anywhere at the last time; without it, the target must be reached by then.
    """

    domain: Domain
    dynamics: Callable[..., Any]
    controls: Any
    target: Region | None = None
    _: KW_ONLY
    disturbances: Any = None
    obstacles: Region | None = None
    running_cost: Callable[..., float] | None = None
    discount: float = 0.0
    target_value: float | Callable[..., float] = 0.0
    terminal_value: float | Callable[..., float] | None = None
    fields: Sequence[Field] = ()
    grid: int | Sequence[int] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Domain):
            raise InputError(f"domain must be a Domain(lo, hi), got {self.domain!r:.60}")
        fields: Any = (self.fields,) if isinstance(self.fields, Field) else self.fields
        vars(self).update(
            controls=as_controls(self.controls),
            discount=as_number(self.discount, "discount"),
            fields=tuple(fields if fields is not None else ()),
            target=_united(self.target, self.domain, "target"),
            obstacles=_united(self.obstacles, self.domain, "obstacles"),
        )
        if self.disturbances is not None:
            vars(self).update(disturbances=as_controls(self.disturbances, "disturbances"))
            check_pairs(self.controls, self.disturbances)
        if self.discount < 0:
            raise InputError(f"discount must not be negative, got {self.discount}")
        _check_ending(self)
        if len(self.fields) > MAX_FIELDS:
            raise InputError(f"{len(self.fields)} fields; the limit is {MAX_FIELDS}")
        for number, field in enumerate(self.fields):
            if not isinstance(field, Field):
                raise InputError(f"fields[{number}] must be a Field, got {type(field).__name__}")
            check_field(field, self.domain, number)
        names = argument_names(self)
        extras = " and ".join({"d": "disturbances", "p": "fields"}[name] for name in names[2:])
        call = ", ".join(names), f", since the problem has {extras}" if extras else ""
        check_signature(self.dynamics, "dynamics", *call)
        if self.running_cost is not None:
            check_signature(self.running_cost, "running_cost", *call)
        for role in ("target_value", "terminal_value")[: 1 + (self.terminal_value is not None)]:
            if callable(value := getattr(self, role)):
                check_signature(value, role, "x")
            else:
                vars(self)[role] = as_number(value, role)


def _check_ending(problem: Problem) -> None:
    """Something must keep the cost from growing for ever."""
    if not has_last_time(problem.domain):
        if problem.terminal_value is not None:
            raise InputError("terminal_value needs a last time: a Domain(time=...) that is not periodic")
        if problem.target is None and not problem.discount:
            raise InputError("a problem needs a target, or else a positive discount")
    elif problem.target is None and problem.terminal_value is None:
        raise InputError(
            "a problem with a last time needs a target, a terminal_value (which may be 0), or both"
        )


def argument_names(problem: Problem) -> str:
    """A letter for each argument of the dynamics and the running cost."""
    return "xa" + "d" * (problem.disturbances is not None) + "p" * bool(problem.fields)


def _united(regions: Any, domain: Domain, role: str) -> Region | None:
    """One region from none, one, or a list of them."""
    listed = [] if regions is None else regions if isinstance(regions, list | tuple) else [regions]
    for region in listed:
        check_region(region, domain, role)
    return functools.reduce(operator.or_, listed) if listed else None
