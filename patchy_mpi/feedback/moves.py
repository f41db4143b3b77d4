"""Steps under constant controls, for many routes at once."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Array, Bools, Floats, Ints


@dataclass(frozen=True)
class Moves:
    """A step per row. The steps of one route are in order."""

    routes: Ints
    starts: Floats
    ends: Floats
    """Counted on from the start, across any seam."""
    controls: Floats
    durations: Floats
    costs: Floats
    """Not discounted."""

    @classmethod
    def none(cls, dim: int, width: int) -> "Moves":
        return cls(
            np.zeros(0, np.int64), *(np.zeros(shape) for shape in ((0, dim), (0, dim), (0, width), 0, 0))
        )

    @classmethod
    def joined(cls, parts: Sequence["Moves"]) -> "Moves":
        """One after the other, and sorted by route."""
        moves = cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        return moves[np.argsort(moves.routes, kind="stable")] if len(parts) > 1 else moves

    def __len__(self) -> int:
        return len(self.routes)

    def __getitem__(self, rows: Array) -> "Moves":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Moves(*(array.take(rows, axis=0) for array in vars(self).values()))

    def renumbered(self, routes: Ints) -> "Moves":
        """With route i as `routes[i]`."""
        return Moves(routes[self.routes], *list(vars(self).values())[1:])

    def shorten(self, rows: Ints, shares: Floats) -> None:
        self.ends[rows] = self.starts[rows] + shares[:, None] * (self.ends[rows] - self.starts[rows])
        self.durations[rows] *= shares
        self.costs[rows] *= shares

    def first(self, chosen: Bools, count: int) -> Ints:
        """For each of `count` routes its first `chosen` row, or the number of rows if it has none."""
        rows, found = np.flatnonzero(chosen)[::-1], np.full(count, len(self))
        found[self.routes[rows]] = rows
        return found

    def any(self, chosen: Bools, count: int) -> Bools:
        return self.first(chosen, count) < len(self)

    def totals(self, amounts: Floats, count: int) -> Floats:
        return np.bincount(self.routes, amounts, count).astype(np.float64)

    def before(self, amounts: Floats) -> Floats:
        """For each row the sum of `amounts` over the earlier steps of its route. They must be sorted."""
        sums, bounds = np.zeros(len(self)), (np.flatnonzero(np.diff(self.routes)) + 1).tolist()
        # Route by route, since one with huge amounts would drown those after it in a running sum.
        for start, end in itertools.pairwise([0, *bounds, len(self)]):
            amounts[start : end - 1].cumsum(out=sums[start + 1 : end])
        return sums

    def discounted(self, discount: float, count: int) -> tuple[Floats, Floats]:
        """The cost of each route, and the discount's weight at its end."""
        if not discount:
            return self.totals(self.costs, count), np.ones(count)
        span = np.maximum(discount * self.durations, 1e-300)
        weights = np.exp(-discount * self.before(self.durations)) * -np.expm1(-span) / span
        return self.totals(weights * self.costs, count), np.exp(
            -discount * self.totals(self.durations, count)
        )
