"""How a problem is discretised: which rule updates a node, and on what scales."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError, Restart
from patchy_mpi.problem.domain import Grid, scattered_points, widths
from patchy_mpi.problem.regions import check_region, level, slack
from patchy_mpi.scheme.allowed_controls import FEW_PROBES, PROBE_COUNT, forbids_some_controls, model_probes
from patchy_mpi.scheme.closed_form.rule import CLOSED_FORM, fills_ellipsoids
from patchy_mpi.scheme.defect import DEFECT_SHARE
from patchy_mpi.scheme.encoding import Discounted, Encoding
from patchy_mpi.scheme.game.rule import MINIMAX
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rule import Rule
from patchy_mpi.scheme.search.rule import MULTILINEAR, SIMPLEX

T = TypeVar("T")

RULES = {rule.name: rule for rule in (CLOSED_FORM, SIMPLEX, MULTILINEAR, MINIMAX)}
RELATIVE_TOLERANCE = 1e-10
SECOND_ORDER_CELLS = 2.0
"""On N cells, order 2 leaves about 1 / N of the first-order error, or more. So it shrinks the shares by this
over N."""
PENALTY = 256.0
"""`dead` in units of the cost scale. Larger makes paths shy of walls; smaller biases the values."""
DISCOUNTED_PENALTY = 1e6
"""With a discount, a forbidden node far ahead counts for little, and must still be worth avoiding."""
PAPER_PENALTY = 2e7
"""Keeps both the bias and the round-off near walls below 1e-6 on the paper's problems."""
STANDSTILL = 1e-12
"""Of the typical speed: round-off, as in the cosine of a right angle."""
LEAST_WIDENING = 16.0
"""Values that came near `dead` were cut off by it, so the true ones may be much larger."""
TOLERANCE_LAG = 100.0
"""Without a discount, large values mostly lie in a few near-traps, where a small change means a large error.
So the tolerance stays as it is until the scale has been widened this much."""
SCALE_PROBES = 256
"""Where some controls are forbidden, the samples alone may not show what the allowed ones cost."""
COST_ROUND_OFF = 1e-12
"""Costs that differ by less than this share are the same."""


class Slack(NamedTuple):
    """A change of a node's value is ignored if it is within both shares: see `search.negligible`."""

    defect_share: float = 0.0
    """Of its step's truncation error."""
    cost_share: float = 0.0
    """Of its step's net cost. So this also bounds the iteration's error, as a share of the values."""


@dataclass(frozen=True)
class Scheme:
    """What all ranks must agree on. None of it depends on the grid, the patches or the user's units."""

    rule: Rule
    cost_scale: float
    """About the cost of crossing the domain."""
    least_speed: float
    """A speed below this, in domain widths per time, is round-off."""
    penalty: float
    tol: float | None
    is_discounted: bool = False
    origin: float = 0.0
    """With a discount, the value that is stored as 0. `cost_scale` is measured from it."""
    probe_count: int = PROBE_COUNT
    """How many more controls are tried before a node is blocked because its samples cost inf."""
    tolerance_scale: float | None = None
    """Takes the place of `cost_scale` in the default tolerance, once that has been widened."""

    @cached_property
    def encoding(self) -> Encoding:
        dead = self.penalty * self.cost_scale
        return Discounted(dead, self.origin) if self.is_discounted else self.rule.encoding(dead)

    @property
    def tolerance(self) -> float:
        """A change up to this is ignored at any node. `slack` may allow more."""
        return self.tol or RELATIVE_TOLERANCE * (self.tolerance_scale or self.cost_scale)

    def slack(self, grid: Grid, order: int) -> Slack:
        """None for the closed form, which settles at once; nor on a line, where the search hides the
        neighbour behind, and with it the truncation error.
        """
        if self.tol or self.rule.moves_every_way or not self.rule.is_refined or grid.dim == 1:
            return Slack()
        cells = float(grid.cells.max())
        finer = min(1.0, SECOND_ORDER_CELLS / cells) ** (order - 1)
        return Slack(DEFECT_SHARE * finer, finer / cells)

    @property
    def typical_speed(self) -> float:
        """In domain widths per time."""
        return self.least_speed / STANDSTILL

    def record(self) -> dict[str, Any]:
        """As a result file has it."""
        scales = {"cost_scale": self.cost_scale, "crawl": self.least_speed, "penalty": self.penalty}
        if self.is_discounted:
            scales["origin"] = self.origin
        if self.tolerance_scale:
            scales["tolerance_scale"] = self.tolerance_scale
        return {"rule": self.rule.name, **scales, "tol": self.tol}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Scheme":
        scales = record["cost_scale"], record["crawl"], record["penalty"], record["tol"]
        newer = {name: record[name] for name in ("origin", "tolerance_scale") if name in record}
        return cls(RULES[record["rule"]], *scales, is_discounted="origin" in record, **newer)

    def require_headroom(self, largest_value: float, headroom: float) -> None:
        """Ask for a larger scale, unless `dead` is `headroom` times the largest |value - origin|."""
        if largest_value * headroom * self.penalty / PENALTY > self.encoding.dead:
            wider = max(LEAST_WIDENING * self.cost_scale, largest_value)
            kept = max(self.tolerance_scale or self.cost_scale, wider / TOLERANCE_LAG)
            tolerance_scale = None if self.is_discounted else kept
            raise SchemeMisfit(dataclasses.replace(self, cost_scale=wider, tolerance_scale=tolerance_scale))

    def misfit_of_closed_form(self) -> "SchemeMisfit":
        return SchemeMisfit(dataclasses.replace(self, rule=SIMPLEX))


class SchemeMisfit(Restart):
    """The solve has shown that the problem needs another scheme."""

    def __init__(self, needed: Scheme) -> None:
        super().__init__(needed)
        self.needed = needed


def under_fitting_scheme(scheme: Scheme, attempt: Callable[[Scheme], T]) -> T:
    """`attempt` under `scheme`, or under the one that it turns out to need."""
    while True:
        try:
            return attempt(scheme)
        except SchemeMisfit as misfit:
            scheme = misfit.needed


def choose_scheme(model: Model, *, paper: bool, closed_form: bool, tol: float | None) -> Scheme:
    """Try the user's functions all over the domain, and pick the rule and the scales from what they give."""
    problem, domain = model.problem, model.domain
    points = scattered_points(domain, int(np.clip(50_000 // len(model.samples), 16, 256)))
    usable = np.isfinite(model.fields_at(points)).all(axis=1)
    for role, region in (("target", problem.target), ("obstacles", problem.obstacles)):
        if region is not None:
            check_region(region, domain, role)
            usable &= level(region, domain, points) > slack(domain)
    points = points[usable]
    for point in points[:1]:
        model.explain(point, model.samples[0])
    velocity, cost = model.evaluate_checked(points, model.samples[None])
    is_restricted = not paper and forbids_some_controls(model, points, cost)
    if is_restricted:
        more = model.evaluate(points, model_probes(model)[None, :SCALE_PROBES])
        velocity, cost = np.concatenate([velocity, more[0]], axis=2), np.concatenate([cost, more[1]], axis=1)
    probe_count = 0 if paper else FEW_PROBES if np.isinf(cost).any() and not is_restricted else PROBE_COUNT
    speed = np.abs(velocity / widths(domain)[:, None, None]).max(axis=0)
    typical_speed = _typical(speed, otherwise=0.0)
    origin = _origin(model, cost) if problem.discount else 0.0
    with np.errstate(all="ignore"):
        above = cost - problem.discount * origin
        above[above <= COST_ROUND_OFF * np.abs(cost)] = 0
        cost_scale = _typical(above / (speed + problem.discount), otherwise=1.0)
    if problem.target and not callable(problem.target_value):
        cost_scale = max(cost_scale, abs(problem.target_value - origin) / 8)
    fits = closed_form and not (is_restricted or model.is_game) and fills_ellipsoids(model, velocity, cost)
    rule = MINIMAX if model.is_game else MULTILINEAR if paper else CLOSED_FORM if fits else SIMPLEX
    penalty = PAPER_PENALTY if paper else DISCOUNTED_PENALTY if problem.discount else PENALTY
    return Scheme(
        rule, cost_scale, STANDSTILL * typical_speed, penalty, tol, problem.discount > 0, origin, probe_count
    )


def _origin(model: Model, cost: Floats) -> float:
    """About the lowest value that a discounted problem can have: on the target, or at the least `cost`."""
    problem = model.problem
    lows = [cost.min(initial=np.inf, where=np.isfinite(cost)) / problem.discount]
    if problem.target:
        try:
            lows.append(np.median(model.target_value(scattered_points(model.domain, 16))))
        except InputError:  # it need only be defined on the target
            lows.append(0.0)
    return float(min(filter(np.isfinite, lows), default=0.0))


def _typical(numbers: Floats, otherwise: float) -> float:
    numbers = numbers[np.isfinite(numbers) & (numbers > 0)]
    return float(np.partition(numbers, numbers.size // 2)[numbers.size // 2]) if numbers.size else otherwise
