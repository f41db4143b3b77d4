"""The cost of being somewhere at the last time."""

import weakref

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.functions import ScalarFunction
from patchy_mpi.scheme.model import Model

_compiled: weakref.WeakKeyDictionary[Model, ScalarFunction] = weakref.WeakKeyDictionary()


def terminal_values(model: Model, points: Floats) -> Floats:
    """0 if the problem has none."""
    value = model.problem.terminal_value
    if not callable(value):
        return np.full(len(points), value or 0.0)
    if model not in _compiled:
        _compiled[model] = ScalarFunction(value, "terminal_value")
    return _compiled[model](points)
