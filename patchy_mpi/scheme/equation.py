"""The discrete equation at a point, for one control with velocity f and running cost l:

    U = (l + sum_k rate_k U_k) / (sum_k rate_k + discount + max(l / dead - discount / 2, 0))

The rates are the interpolation weights of the neighbours k at the step's foot, over the time step. The
point's own weight does not appear, since its equation is solved for U. The last term is Kruzhkov's transform,
which makes `dead` stand for infinity. A discount keeps U below `dead` by itself, so with one the term is 0
for all but enormous costs.
"""

from patchy_mpi.arrays import Floats
from patchy_mpi.native.compiler import piece
from patchy_mpi.native.primitives import stack_floats
from patchy_mpi.native.simd import (
    ALL_LANES,
    Lanes,
    across_rows,
    bits,
    lane,
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    where,
)
from patchy_mpi.scheme.layout import Stencil


@piece
def _fading(stencil: Stencil, cost: Lanes) -> Lanes:
    discount = load(stencil.time_share, 0) * stencil.discount
    return larger(cost * (1.0 / stencil.dead) + 0.5 * discount, discount)


@piece
def bellman_quotient(stencil: Stencil, cost: Lanes, flux: Lanes, rate: Lanes) -> Lanes:
    """U from l, less the stencil's offset, sum_k rate_k U_k and sum_k rate_k. At most `dead`."""
    return smaller((cost + flux) / (rate + _fading(stencil, cost)), stencil.dead)


@piece
def leak(stencil: Stencil, cost: Lanes, rate: Lanes) -> Lanes:
    """1 less the sum of the neighbours' weights in the quotient."""
    return _fading(stencil, cost) / (rate + _fading(stencil, cost))


@piece
def _step_along(foot: Floats, dim: int, axis: int) -> Lanes:
    """The change of a neighbour's number by one step along `axis`, towards `foot`."""
    stride = 1.0
    for _ in range(axis + 1, dim):
        stride *= 3.0
    return where(load(foot, axis) < 0.0, -stride, stride)


@piece
def kuhn_corner(foot: Floats, steps: Floats, dim: int, axis: int) -> tuple[Lanes, Lanes]:
    """The weight of one vertex of the simplex in which `foot` (dim, LANES) lies, and its sum of `steps`.

    In Kuhn's triangulation, the vertex of `axis` is one step along it and along each faster axis. Its weight
    is the foot's length along `axis`, less that along the next slower one.
    """
    length, vertex, slower = magnitude(load(foot, axis)), load(steps, axis), splat(0.0)
    for other in range(dim):
        if other != axis:
            other_length = magnitude(load(foot, other))
            faster = other_length >= length if other < axis else other_length > length
            vertex += where(faster, load(steps, other), 0.0)
            slower = larger(slower, where(faster, 0.0, other_length))
    return length - slower, vertex


@piece
def kuhn_vertex(foot: Floats, dim: int, axis: int) -> tuple[Lanes, Lanes]:
    """The same with the vertex as a neighbour's number."""
    steps = stack_floats()
    for other in range(dim):
        store(steps, other, _step_along(foot, dim, other))
    weight, vertex = kuhn_corner(foot, steps, dim, axis)
    return weight, vertex + 3**dim // 2


@piece
def step_to(neighbour: int, dim: int, axis: int) -> int:
    """-1, 0 or 1: where a neighbour lies along `axis`."""
    for _ in range(axis + 1, dim):
        neighbour //= 3
    return neighbour % 3 - 1


@piece
def pick(array: Floats, rows: Lanes) -> Lanes:
    """Each lane from its own row. Nodes side by side mostly want the same one."""
    first = lane(rows, 0)
    return load(array, int(first)) if bits(rows == first) == ALL_LANES else across_rows(array, rows)


@piece
def cell_velocity(stencil: Stencil, motion: Floats, axis: int) -> Lanes:
    """A `motion` is (dim + 1, LANES): the velocity, then the running cost."""
    return load(motion, axis) * stencil.inverse_spacing[axis]


@piece
def _simplex_flux(stencil: Stencil, velocity: Floats, around: Floats) -> tuple[Lanes, Lanes]:
    """For a foot on the cube of neighbours."""
    total, fastest = splat(0.0), splat(0.0)
    for axis in range(stencil.dim):
        rate, vertex = kuhn_vertex(velocity, stencil.dim, axis)
        total += rate * pick(around, vertex)
        fastest = larger(fastest, magnitude(load(velocity, axis)))
    return total, fastest


@piece
def _multilinear_flux(
    stencil: Stencil, motion: Floats, velocity: Floats, around: Floats
) -> tuple[Lanes, Lanes]:
    """For the paper's foot, at a fixed distance."""
    dim, squares = stencil.dim, splat(0.0)
    for axis in range(dim):
        squares += load(motion, axis) * load(motion, axis)
    rate = root(squares) / stencil.step_length
    time = where(rate > 0.0, 1.0 / rate, 0.0)
    total, weights = splat(0.0), splat(0.0)
    for corner in range(1, 1 << dim):
        weight, vertex = splat(1.0), splat(3**dim // 2)
        for axis in range(dim):
            share = smaller(magnitude(load(velocity, axis)) * time, 1.0)
            if corner >> axis & 1:
                weight, vertex = weight * share, vertex + _step_along(velocity, dim, axis)
            else:
                weight = weight * (1.0 - share)
        total += weight * pick(around, vertex)
        weights += weight
    return total * rate, weights * rate


@piece
def flux(stencil: Stencil, motion: Floats, around: Floats) -> tuple[Lanes, Lanes]:
    """sum_k rate_k around_k, and sum_k rate_k."""
    velocity = stack_floats()
    for axis in range(stencil.dim):
        store(velocity, axis, cell_velocity(stencil, motion, axis))
    if stencil.multilinear:
        return _multilinear_flux(stencil, motion, velocity, around)
    return _simplex_flux(stencil, velocity, around)
