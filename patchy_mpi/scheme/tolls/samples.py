"""The controls to scan where there may be tolls."""

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.problem.controls import Directions
from patchy_mpi.scheme.layout import Stencil
from patchy_mpi.scheme.model import Model


def samples_with_neighbours(model: Model, stencil: Stencil) -> Floats:
    """The samples and, for directions in a problem with fields, the direction of each neighbour.

    Among dear neighbours, the step to a cheap one lies in a pit that no other sample shows.
    """
    controls = model.problem.controls
    if not (model.problem.fields and isinstance(controls, Directions) and controls.dim == stencil.dim):
        return model.samples
    ways = stencil.steps[stencil.steps.any(axis=1)] / stencil.inverse_spacing
    return np.vstack([ways / np.linalg.norm(ways, axis=1, keepdims=True), model.samples])
