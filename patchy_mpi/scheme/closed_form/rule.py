"""When the closed form applies, and the tables that its kernel needs."""

import functools
from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Array, Floats, Ints, aligned, offsets
from patchy_mpi.native.structs import LANES, Struct
from patchy_mpi.problem.controls import Directions, samples
from patchy_mpi.scheme.closed_form.layout import AFFINE_MISFIT, IMAGE, Ellipsoid
from patchy_mpi.scheme.encoding import Encoding
from patchy_mpi.scheme.layout import Stencil, TileData
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.rule import Rule, Shortlists


@dataclass(frozen=True)
class ClosedForm(Rule):
    def encoding(self, dead: float) -> Encoding:
        return Encoding()

    def scratch(
        self, model: Model, tiles: TileData, stencils: list[Stencil], shortlists: Shortlists | None
    ) -> list[Struct]:
        dim, steps = tiles.dim, stencils[0].steps
        checks, further, adjacent = _tables(dim)
        margins, rows = np.full((tiles.slots, len(steps)), np.inf), dim * (dim + 3) // 2
        return [
            Ellipsoid(
                dim=dim,
                metric_stride=tiles.nodes + LANES,
                model=model.loop("probes").address,
                checks=np.resize(checks, (len(checks) + tiles.edge, dim)),
                check_count=len(checks),
                steps=steps.astype(np.float64),
                further=further,
                adjacent=adjacent,
                margins=margins,
                probed=aligned(tiles.edge * (dim + 2) * (dim + 1) * LANES, 0.0),
                metrics=aligned(rows * (tiles.nodes + LANES), 0.0),
                ready=np.zeros(tiles.nodes // LANES, np.uint8),
                lows=aligned((rows + 1) * LANES, 0.0),
                negated_highs=aligned((rows + 1) * LANES, 0.0),
                vertices=aligned(len(steps) * (IMAGE + dim) * LANES, 0.0),
                last_vertices=np.zeros(2 * LANES, np.int64),  # a cache line to each thread
            )
            for _ in stencils
        ]

    def state(self, scratch: Struct) -> dict[str, Array]:
        assert isinstance(scratch, Ellipsoid)
        return {"margins": scratch.margins}


CLOSED_FORM = ClosedForm("ellipsoid", moves_every_way=True, reports_stuck_nodes=True, finds_controls=False)


def fills_ellipsoids(model: Model, velocity: Floats, cost: Floats) -> bool:
    """Whether the velocity is affine in a direction and the cost ignores it. The kernel checks each node."""
    problem, dim = model.problem, model.domain.dim
    if not isinstance(problem.controls, Directions) or problem.controls.dim != dim:
        return False
    if dim not in (2, 3) or problem.discount or len(model.samples) < 8:
        return False
    basis = np.column_stack([np.ones(len(model.samples)), model.samples])
    coefficients = velocity @ np.linalg.solve(basis.T @ basis, basis.T).T
    misfit = np.abs(coefficients @ basis.T - velocity).max(axis=2)
    affine = (misfit <= AFFINE_MISFIT * np.abs(velocity).max(axis=2)).all()
    return bool(affine and np.allclose(cost, cost[:, :1], rtol=AFFINE_MISFIT, atol=0))


@functools.cache
def _tables(dim: int) -> tuple[Floats, Ints, Floats]:
    steps = offsets(dim, -1, 1)
    # Two neighbours share a simplex if one has all the steps of the other, and more.
    size = np.count_nonzero(steps, axis=1)[:, None]
    further = (steps @ steps.T == size) & (size < size.T) & (size > 0)
    adjacent = [steps[np.resize(np.flatnonzero(row), LANES)].T for row in further | further.T]
    turn = np.linalg.qr(np.sqrt(np.arange(2.0, 2 + dim * dim)).reshape(dim, dim))[0]
    checks = samples(Directions(dim, 61)) @ turn
    return checks, further @ (1 << np.arange(3**dim)), np.array(adjacent, float, order="C")
