"""The search at points between the nodes, one short step before a slice."""

import numpy as np

from patchy_mpi.arrays import Floats, aligned
from patchy_mpi.marching.frame import Frame, padded
from patchy_mpi.marching.layout import REACH, TERMS, Decisions, Lookahead
from patchy_mpi.marching.pace import Pace
from patchy_mpi.marching.searches import Searcher, make_lattice, make_stepping
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.structs import LANES
from patchy_mpi.problem.domain import confine, space_axes
from patchy_mpi.scheme.layout import DONE
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.rule import minimiser
from patchy_mpi.tiles.interpolation import in_cells, nearest_node

BATCH = 256


class Lookout:
    """Fill in the slice's `potential`, and ask about points in the frame's core."""

    def __init__(self, model: Model, frame: Frame, pace: Pace) -> None:
        self._model, self._frame, self._searcher = (
            model,
            frame,
            Searcher(model, pace, frame, at_one_time=False),
        )
        self.potential, terms = padded((frame.size,), pace.dead), np.zeros(TERMS)
        dim, width, field_count = frame.space.dim, model.samples.shape[1], len(model.problem.fields)
        terms[REACH], no_fields = 1, np.zeros((field_count, 0))
        lattice = make_lattice(frame, no_fields, no_fields)
        lookahead = Lookahead(
            stepping=make_stepping(model, lattice, self._searcher.trials, terms, self.potential),
            nodes=aligned(LANES, 0.0),
            offsets=aligned(dim * LANES, 0.0),
            durations=aligned(LANES, 0.0),
        )
        search = self._searcher.search(Bound("marching.kernels.objective.between_nodes", lookahead).callee)
        self._job = Decisions(
            lookahead=lookahead,
            search=search,
            minimise=minimiser(search),
            width=width,
            points=np.zeros((BATCH, dim + 1)),
            fields=np.zeros((BATCH, field_count)),
            nodes=np.zeros(BATCH),
            offsets=np.zeros((BATCH, dim)),
            durations=np.zeros(BATCH),
            controls=np.zeros((BATCH, width)),
            scores=np.zeros(BATCH),
        )
        self._kernel = Bound("marching.kernels.decide.decide", self._job)

    def decide(self, points: Floats, duration: float) -> tuple[Floats, Floats]:
        """The best controls to hold for `duration`, and their scores. NaN and inf where there is none."""
        model, frame, job = self._model, self._frame, self._job
        controls, scores = np.full((len(points), job.width), np.nan), np.full(len(points), np.inf)
        halfway = confine(
            model.domain, points + duration / 2 * (np.arange(model.domain.dim) == model.domain.time)
        )
        fields, position = model.fields_at(halfway), self._in_cells(points)
        nearest, usable = nearest_node(position), np.flatnonzero(np.isfinite(fields).all(axis=1))
        job.durations[:] = duration
        for rows in (usable[start : start + BATCH] for start in range(0, len(usable), BATCH)):
            count = len(rows)
            job.points[:count], job.fields[:count] = halfway[rows], fields[rows]
            job.nodes[:count] = frame.position(nearest[rows]) @ frame.strides
            job.offsets[:count] = position[rows] - nearest[rows]
            if self._kernel(count) != DONE:
                raise self._searcher.fault()
            controls[rows], scores[rows] = job.controls[:count], job.scores[:count]
        controls[np.isinf(scores)] = np.nan
        return controls, scores

    def potential_at(self, points: Floats) -> Floats:
        places, weights = self._frame.corners(self._in_cells(points))
        return (self.potential.take(places, mode="clip") * weights).sum(axis=0)

    def _in_cells(self, points: Floats) -> Floats:
        return in_cells(self._frame.space, points[:, space_axes(self._model.domain)])
