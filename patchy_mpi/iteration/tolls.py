"""Working out the tolls of a set of tiles. `scheme.tolls` says what they are."""

import dataclasses

import numpy as np

from patchy_mpi.arrays import Floats, aligned, offsets, strides
from patchy_mpi.iteration.windows import window
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.scheme.closed_form.rule import ClosedForm
from patchy_mpi.scheme.layout import LANES, Stencil, Tolls
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.control_sets import in_every_lane
from patchy_mpi.scheme.stencil import make_stencil
from patchy_mpi.scheme.tolls.layout import TollJob
from patchy_mpi.scheme.tolls.samples import samples_with_neighbours
from patchy_mpi.tiles.tiles import Tiles

MOST_DIMENSIONS = 4
"""A rough node has 3^dim tolls. Beyond this they would take dozens of times the memory of all the rest."""
MOST_PROBES = 9
"""Controls that are tried at every node, to see whether it is rough."""


def find_tolls(tiles: Tiles, model: Model) -> Tolls:
    """For the free nodes of `tiles`, which must have their fields."""
    dim, none = tiles.grid.dim, Tolls.none(tiles.slots)
    if not (model.problem.fields and tiles.scheme.rule.is_refined and dim <= MOST_DIMENSIONS):
        return none
    if tiles.scheme.rule.has_opponent:  # a toll prices the cheapest way to a neighbour, which it would bar
        return none
    job = _toll_job(tiles, model)
    tolls = job.tiles.tolls = dataclasses.replace(
        Tolls.none(tiles.slots),
        row=np.zeros(tiles.state.size, np.int32),
        width=3**dim * (2 if model.problem.discount else 1),
    )
    rough = run_kernel("scheme.tolls.table.fill_table", job)
    if not rough:
        return none
    tolls.table, job.is_pricing = np.zeros((rough + 1, tolls.width), np.float32), True
    run_kernel("scheme.tolls.table.fill_table", job)
    return tolls


def _controls(tiles: Tiles, model: Model, stencil: Stencil) -> tuple[Floats, Floats]:
    """The probes, and the samples among which the best control for each way is sought."""
    axes, samples = np.eye(tiles.grid.dim), model.samples
    if isinstance(tiles.scheme.rule, ClosedForm):
        return np.vstack([-axes[:1], axes]), samples[:0]
    probes = samples[np.linspace(0, len(samples) - 1, min(len(samples), MOST_PROBES)).round().astype(int)]
    return probes, samples_with_neighbours(model, stencil)


def _toll_job(tiles: Tiles, model: Model) -> TollJob:
    dim, fields, width = tiles.grid.dim, len(model.problem.fields), model.samples.shape[1]
    stencil = make_stencil(model, tiles.scheme, tiles.grid, tiles.scheme.tolerance)
    probes, samples = _controls(tiles, model, stencil)
    steps, block_strides = offsets(dim, -1, 1), strides([tiles.edge + 2] * dim)
    vectors, block_size = -(-(len(steps) - 1) // LANES), (tiles.edge + 2) ** dim + LANES
    ends = np.resize(np.flatnonzero(steps.any(axis=1)), (vectors, LANES))
    corners = (steps[ends][:, None] * offsets(dim, 0, 1)[:, None]) @ block_strides
    return TollJob(
        tiles=tiles.struct(),
        window=window(dim, tiles.edge),
        stencil=stencil,
        neighbours=np.zeros(0, np.int64),
        margin=np.zeros(0),
        dry=False,
        is_pricing=False,
        is_ellipsoid=isinstance(tiles.scheme.rule, ClosedForm),
        model=model.loop("lanes").address,
        width=width,
        probes=in_every_lane(probes),
        probe_count=len(probes),
        samples=in_every_lane(samples),
        sample_count=len(samples),
        block=aligned(fields * block_size, np.nan),
        block_size=block_size,
        block_steps=steps @ block_strides,
        points=aligned(dim * LANES, 0.0),
        fields=aligned(fields * LANES, 0.0),
        motions=aligned(max(len(probes), len(samples), 2) * (dim + 1) * LANES, 0.0),
        own_motions=aligned(len(probes) * (dim + 1) * LANES, 0.0),
        vectors=vectors,
        ends=ends,
        directions=np.ascontiguousarray(steps[ends].swapaxes(1, 2), float),
        corners=np.ascontiguousarray(corners),
        polynomials=aligned(fields * 2 * (dim + 1) * LANES, 0.0),
        held=aligned(2 * width * LANES, 0.0),
        prices=aligned(vectors * 4 * LANES, 0.0),
    )
