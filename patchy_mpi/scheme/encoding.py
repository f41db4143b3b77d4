"""How values are stored, and what stands for infinity.

The *risk* of a node is the chance that the scheme's interpolated path from it ends on a forbidden node.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from patchy_mpi.arrays import Floats

SAFE_RISK = 1e-3
"""A node with less is as good as safe: the blur of the reachable set's edge does not reach it."""
SMOOTH_RISK = 0.01
"""Below this, the edge of the reachable set bends the values too little to spoil a second difference."""
REACHABLE_RISK = 0.5
"""The blur of the reachable set's edge is symmetric, so the true edge lies where the risk is a half."""
DECODABLE_RISK = 0.95
"""Decoding divides by 1 - risk, which above this magnifies round-off and the tolerance twentyfold."""
HOPELESS_RISK = 0.98
"""A greater risk counts as certain. Otherwise interpolation alone would lead out of any trap, given ages."""


@dataclass(frozen=True)
class Encoding:
    """Values as they are."""

    dead: float = math.inf
    """The stored value of a forbidden node."""
    keeps_risk: ClassVar[bool] = False

    def encode(self, values: Any) -> Floats:
        """The stored form of values that carry no risk."""
        return values

    def decode(self, stored: Floats, risk: Floats) -> Floats:
        """The cost given that the target is reached, and inf where it more likely is not."""
        return stored

    def potential(self, values: Floats, risk: Floats) -> Floats:
        """The inverse of `decode`. Where it keeps one, a node out of reach counts by its risk alone."""
        if not self.keeps_risk:
            return values
        reachable = np.isfinite(values)
        return self.dead * risk + (1 - risk) * reachable * self.encode(np.where(reachable, values, 0))


@dataclass(frozen=True)
class Kruzhkov(Encoding):
    """Kruzhkov's transform, which takes infinity to a finite `dead`, with the risk beside it.

    Where the dynamics cannot move every way, each step touches unreached nodes, and a true infinity would
    never let a front start.
    """

    keeps_risk: ClassVar[bool] = True

    def encode(self, values: Any) -> Floats:
        return -self.dead * np.expm1(-values / self.dead)

    def decode(self, stored: Floats, risk: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = self.dead * (np.log1p(-risk) - np.log1p(-stored / self.dead))
        return np.where(risk < REACHABLE_RISK, values, np.inf)


@dataclass(frozen=True)
class Discounted(Encoding):
    """For a problem with a discount: values measured from `origin`, and `dead` weighted by the risk.

    This is linear, so it has no bias, and a constant added to the running cost moves only the origin.
    """

    origin: float = 0.0
    keeps_risk: ClassVar[bool] = True

    def encode(self, values: Any) -> Floats:
        return np.minimum(values - self.origin, self.dead)

    def decode(self, stored: Floats, risk: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = self.origin + (stored - self.dead * risk) / (1 - risk)
        return np.where(risk < REACHABLE_RISK, values, np.inf)
