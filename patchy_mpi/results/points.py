"""Reading the points of a query."""

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, as_floats, point_text
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain, confine, widths

EDGE_TOLERANCE = 1e-6
"""How far outside the box, in its widths, a query still counts as on the edge. Covers float32 input."""


def plain_point(x: ArrayLike, dim: int) -> Floats | None:
    """`x` if it is plainly one point, found in a microsecond. It may lie anywhere."""
    if type(x) not in (list, tuple, np.ndarray, float):
        return None
    try:
        point = np.atleast_1d(x)
    except ValueError:
        return None
    return point if point.shape == (dim,) and point.dtype.kind in "fi" else None


def read_points(x: ArrayLike, domain: Domain) -> tuple[Floats, tuple[int, ...]]:
    """The query as rows inside the domain, and its shape without the last axis."""
    points = as_floats(x, "a point")
    if points.shape == (0,):
        points = points.reshape(0, domain.dim)
    elif domain.dim == 1 and points.shape[-1:] != (1,):
        points = points[..., None]
    if points.shape[-1:] != (domain.dim,):
        raise InputError(
            f"a point has {domain.dim} coordinates ({', '.join(domain.names)}), and many points have "
            f"shape (count, {domain.dim}); got shape {points.shape}"
        )
    rows = points.reshape(-1, domain.dim)
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"a point must be finite, got {point_text(rows[finite.argmin()])}")
    beyond = np.maximum(domain.lo - rows, rows - domain.hi) > EDGE_TOLERANCE * widths(domain)
    beyond[:, list(domain.periodic)] = False
    if beyond.any():
        raise InputError(f"the point {point_text(rows[beyond.any(axis=1)][0])} is outside the box {domain}")
    return confine(domain, rows), points.shape[:-1]
