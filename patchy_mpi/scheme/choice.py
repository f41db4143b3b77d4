"""How a problem is discretised: which rule updates a node, and what stands for infinity."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.controls import Directions
from patchy_mpi.problem.domain import scattered_points, widths
from patchy_mpi.problem.regions import check_region, level, slack
from patchy_mpi.scheme.model import Model

ELLIPSOID, SIMPLEX, MULTILINEAR = "ellipsoid", "simplex", "multilinear"
RELATIVE_TOLERANCE = 1e-10
PENALTY = 256.0
"""`dead` in units of the cost scale. Larger makes paths shy of walls; smaller biases the values."""
DISCOUNTED_PENALTY = 1e6
"""With a discount, the bias does not vanish with the spacing."""
PAPER_PENALTY = 2e7
"""Keeps both the bias and the round-off near walls below 1e-6 on the paper's problems."""


@dataclass(frozen=True)
class Scheme:
    """What all ranks must agree on. None of it depends on the grid, the patches or the user's units."""

    rule: str
    cost_scale: float
    """About the cost of crossing the domain."""
    crawl: float
    """A speed below this, in domain widths per time, is round-off."""
    penalty: float
    tol: float | None

    @property
    def has_risk(self) -> bool:
        return self.rule != ELLIPSOID

    @property
    def dead(self) -> float:
        """The stored value of a forbidden node.

        Dynamics that cannot move in every direction need a finite one, or no front would ever start.
        """
        return self.penalty * self.cost_scale if self.has_risk else math.inf

    @property
    def tolerance(self) -> float:
        return self.tol or RELATIVE_TOLERANCE * self.cost_scale

    def encode(self, values: Any) -> Floats:
        """The stored form of values that carry no risk: Kruzhkov's transform."""
        return -self.dead * np.expm1(-values / self.dead) if self.has_risk else values

    def decode(self, stored: Floats, risk: Floats) -> Floats:
        """The cost given that the target is reached, and inf where it more likely is not."""
        if not self.has_risk:
            return stored
        with np.errstate(all="ignore"):
            values = self.dead * (np.log1p(-risk) - np.log1p(-stored / self.dead))
        return np.where(risk < 0.5, values, np.inf)

    def without_closed_form(self) -> "Scheme":
        return dataclasses.replace(self, rule=SIMPLEX)

    def widened_for(self, largest_value: float, headroom: float) -> "Scheme":
        """This scheme, or one with a larger scale if `dead` is not `headroom` times the largest value."""
        if largest_value * headroom * self.penalty / PENALTY <= self.dead:
            return self
        return dataclasses.replace(
            self, cost_scale=self.cost_scale * max(16, largest_value / self.cost_scale)
        )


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
    speed = np.abs(velocity / widths(domain)[:, None, None]).max(axis=0)
    typical_speed = _typical(speed, otherwise=0.0)
    with np.errstate(all="ignore"):
        cost_scale = _typical(cost / (speed + problem.discount), otherwise=1.0)
    if not callable(problem.target_value):
        cost_scale = max(cost_scale, abs(problem.target_value) / 8)
    fits = closed_form and _fills_ellipsoids(model, velocity, cost)
    rule = MULTILINEAR if paper else ELLIPSOID if fits else SIMPLEX
    penalty = PAPER_PENALTY if paper else DISCOUNTED_PENALTY if problem.discount else PENALTY
    return Scheme(rule, cost_scale, 1e-12 * typical_speed, penalty, tol)


def _typical(numbers: Floats, otherwise: float) -> float:
    numbers = numbers[np.isfinite(numbers) & (numbers > 0)]
    return float(np.partition(numbers, numbers.size // 2)[numbers.size // 2]) if numbers.size else otherwise


def _fills_ellipsoids(model: Model, velocity: Floats, cost: Floats) -> bool:
    """Whether the velocity is affine in a direction and the cost ignores it. The kernel checks each node."""
    problem, dim = model.problem, model.domain.dim
    if not isinstance(problem.controls, Directions) or problem.controls.dim != dim:
        return False
    if dim not in (2, 3) or problem.discount or len(model.samples) < 8:
        return False
    basis = np.column_stack([np.ones(len(model.samples)), model.samples])
    coefficients = velocity @ np.linalg.solve(basis.T @ basis, basis.T).T
    misfit = np.abs(coefficients @ basis.T - velocity).max(axis=2)
    affine = (misfit <= 1e-11 * np.abs(velocity).max(axis=2)).all()
    return bool(affine and np.allclose(cost, cost[:, :1], rtol=1e-11, atol=0))
