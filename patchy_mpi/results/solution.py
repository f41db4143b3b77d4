"""A result, read lazily from its file."""

import os
from functools import cached_property
from typing import Any

from patchy_mpi.arrays import Array, Floats
from patchy_mpi.problem.definition import Problem
from patchy_mpi.results.format import open_result, read_grid, read_section


class Solution:
    """Made by `solve` and `load`."""

    def __init__(self, path: str | os.PathLike[str], problem: Problem | None) -> None:
        self._file = open_result(path)
        self._grid = read_grid(self._file)
        self.problem = problem
        self.summary: dict[str, Any] = read_section(self._file, "summary")

    @cached_property
    def values(self) -> Floats:
        return self._file["value"][...]

    @cached_property
    def patches(self) -> Array:
        return self._file["patch"][...]


def load(path: str | os.PathLike[str], problem: Problem | None = None) -> Solution:
    return Solution(path, problem)
