"""What a plot reads of a Solution."""

from typing import Any, Protocol

import h5py
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.definition import Problem
from patchy_mpi.problem.domain import Grid


class Drawable(Protocol):
    _grid: Grid
    _origin: dict[str, Any]

    @property
    def problem(self) -> Problem | None: ...

    def control(self, x: ArrayLike) -> Floats: ...

    def trajectory(self, x: ArrayLike) -> Any: ...

    def _dataset(self, name: str) -> h5py.Dataset: ...
