"""Working out the tolls of a set of tiles. `scheme.tolls` says what they are."""

import dataclasses

import numpy as np

from patchy_mpi.arrays import Floats, aligned, offsets, strides
from patchy_mpi.iteration.windows import window
from patchy_mpi.native.kernels import run_kernel
from patchy_mpi.problem.controls import ControlBox, Directions
from patchy_mpi.scheme.closed_form.rule import ClosedForm
from patchy_mpi.scheme.layout import LANES, Tolls
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.control_sets import in_every_lane
from patchy_mpi.scheme.stencil import make_stencil
from patchy_mpi.scheme.tolls.layout import TollJob
from patchy_mpi.scheme.tolls.samples import samples_with_neighbours
from patchy_mpi.tiles.tiles import Tiles

MOST_DIMENSIONS = 4
"""A rough node has 3^dim tolls. Beyond this they would take dozens of times the memory of all the rest."""
MOST_PROBES = 16
"""Probes are tried at every node, so of more samples than this only the extremes are."""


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


def _probes(model: Model) -> Floats:
    """The controls that tell which nodes are rough. Neither the rule nor the axes' order may change that."""
    controls, samples = model.problem.controls, model.samples
    if isinstance(controls, Directions):
        axes = np.eye(controls.dim)
        return np.vstack([-axes[:1], axes, -axes[1:]])  # in the order that the closed form's prices need
    if len(samples) <= MOST_PROBES:
        return samples
    if isinstance(controls, ControlBox):
        middle, reach = (
            np.add(controls.lo, controls.hi) / 2,
            np.diag(np.subtract(controls.hi, controls.lo) / 2),
        )
        return np.vstack([controls.lo, controls.hi, middle, middle - reach, middle + reach])
    return samples[np.concatenate([samples.argmin(axis=0), samples.argmax(axis=0)])]


def _toll_job(tiles: Tiles, model: Model) -> TollJob:
    dim, fields, width = tiles.grid.dim, len(model.problem.fields), model.samples.shape[1]
    stencil = make_stencil(model, tiles.scheme, tiles.grid, tiles.scheme.tolerance)
    is_ellipsoid, probes = isinstance(tiles.scheme.rule, ClosedForm), _probes(model)
    samples = model.samples[:0] if is_ellipsoid else samples_with_neighbours(model, stencil)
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
        is_ellipsoid=is_ellipsoid,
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
