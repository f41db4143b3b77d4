"""What a solve will do, with every option resolved."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from patchy_mpi.arrays import Ints
from patchy_mpi.iteration.subproblem import Iteration
from patchy_mpi.patches.chain import Chain
from patchy_mpi.problem.domain import Grid
from patchy_mpi.scheme.model import Model
from patchy_mpi.tiles.level import Level
from patchy_mpi.tiles.tiles import Tiles

Shape = tuple[int, ...]
FEW_PATCHES = 8
"""Up to this many are so wide that their overlap is a small part of the work."""


@dataclass(frozen=True)
class Plan:
    """The defaults are the patchy method as users get it. `paper.variants` sets the other fields."""

    grid: Shape
    coarse: Shape
    between: tuple[Shape, ...]
    """The grids on which a patch is solved before the fine one."""
    middle: Shape | None
    """A grid near the fine one, if the coarse grid is far off. For the error estimate, and the overlap."""
    patches: int
    overlap: int | None
    """Nodes all round a patch, or None to follow the coarse flow."""
    iteration: Iteration
    exchanges: bool
    """Patches swap boundary values until they agree."""
    tol: float | None
    is_refined: bool
    stores_control: bool

    allows_closed_form: bool = True
    has_coarse_boundary: bool = True
    """Without an exchange, a patch's boundary holds the coarse values. Otherwise it is forbidden."""
    fixed_owners: Ints | None = None
    """Patches that need no coarse solve."""
    fine_colouring: Callable[[Level, Model, Grid, int], tuple[Level, Chain, Ints]] | None = None
    """Replaces the balanced colouring. Gives the level that it colours, and the owners."""
    after_solve: Callable[[Tiles, Level], None] | None = None
    """Mends a solved patch with the help of the coarse level."""
    caveats: tuple[str, ...] = ()
    """Warnings that hold whatever the result."""

    @property
    def order(self) -> int:
        return self.iteration.order

    @property
    def halo(self) -> int:
        """Layers of nodes stored around the computed ones. With no overlap, second differences need two."""
        return self.order if self.exchanges else 1

    @property
    def may_repair(self) -> bool:
        """Whether the solver chose the overlap, and so may solve again with an exchange if it fails."""
        return self.overlap is None and self.has_coarse_boundary and not self.exchanges

    @property
    def narrows_overlap(self) -> bool:
        """Whether the overlap follows the flow on the middle grid."""
        is_worth_it = self.middle is not None and self.patches > FEW_PATCHES
        return is_worth_it and self.may_repair and self.iteration.is_causal and not self.fine_colouring

    def repairing(self) -> "Plan":
        """An exchange only ever lowers values, so it starts from no guess."""
        return dataclasses.replace(
            self, exchanges=True, iteration=dataclasses.replace(self.iteration, first_guess=None)
        )
