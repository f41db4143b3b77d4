"""What the solver needs to know of a rule: a way to minimise the discrete equation over the controls."""

import abc
from dataclasses import dataclass

from patchy_mpi.arrays import Array, Floats, Ints
from patchy_mpi.native.structs import Struct
from patchy_mpi.problem.controls import Controls
from patchy_mpi.scheme.encoding import Encoding
from patchy_mpi.scheme.layout import Stencil, TileData
from patchy_mpi.scheme.model import Model


@dataclass(frozen=True)
class Shortlists:
    """Nodes may scan one of a few short lists of controls, instead of all the samples."""

    lists: Floats
    """(lists, length, width)"""
    list_of: Ints
    """For each place its list, or -1 for all the samples."""


@dataclass(frozen=True)
class Rule(abc.ABC):
    name: str
    """In result files, and of its kernel in `iteration.kernels.rules`."""
    moves_every_way: bool
    """The rule holds only for dynamics that can. Their values have no jumps, and their paths no cycles."""
    is_refined: bool = True
    """It takes the continuous control set and locates the target inside the cell, unlike the paper's."""
    reports_stuck_nodes: bool = False
    """Its kernel notices a node that cannot move, so they need not be looked for beforehand."""
    finds_controls: bool = True
    """Its kernel comes by the optimal control, and not only by the step."""
    has_opponent: bool = False
    """It minimises a maximum. So the cost of one path, or of one policy, is no upper bound on a value."""

    def controls(self, model: Model) -> Controls:
        """The set over which it minimises."""
        return model.problem.controls if self.is_refined else model.samples

    @abc.abstractmethod
    def encoding(self, dead: float) -> Encoding:
        """`dead` is on offer to stand for infinity."""

    @abc.abstractmethod
    def scratch(
        self, model: Model, tiles: TileData, stencils: list[Stencil], shortlists: Shortlists | None
    ) -> list[Struct]:
        """The kernel's tables and working memory, for each thread's stencil."""

    def state(self, scratch: Struct) -> dict[str, Array]:
        """The arrays of a `scratch` that a checkpoint must hold."""
        return {}

    def tried_controls(self, scratch: Struct) -> Floats | None:
        """The controls besides the samples that the kernel last tried, to explain a failure."""
        return None
