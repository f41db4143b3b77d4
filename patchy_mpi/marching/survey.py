"""Trying the problem's functions at all of a frame's nodes."""

import numpy as np

from patchy_mpi.arrays import Bools, aligned
from patchy_mpi.marching.frame import Frame, padded
from patchy_mpi.marching.layout import FIELD_LAG, MIDDLE, TERMS, Survey
from patchy_mpi.marching.pace import Pace
from patchy_mpi.marching.scenery import Scenery
from patchy_mpi.marching.searches import make_lattice
from patchy_mpi.native.binding import Bound
from patchy_mpi.native.structs import LANES
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.search.control_sets import in_every_lane, make_trials
from patchy_mpi.scheme.stencil import make_stencil

ROUGH_SHARE = 0.05
"""Of the velocity or the cost. A larger second difference puts a long step off by over 3%."""
SPEED_CONTROLS = 64
"""Enough to come near the top speed. The steps themselves notice if they do not."""
ROUGHNESS_CONTROLS = 4
"""Looked at in every step, so they must cost far less than the search."""


def spread_samples(model: Model, most: int) -> np.ndarray:
    """At most so many, in an order of which any beginning is spread all over the set."""
    count = len(model.samples)
    return model.samples[np.argsort(np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1))[:most]]


class Surveyor:
    def __init__(self, model: Model, frame: Frame, pace: Pace, scenery: Scenery) -> None:
        controls, self._scenery = spread_samples(model, SPEED_CONTROLS), scenery
        stencil, self._count = make_stencil(model, pace.scheme, frame.grid, 0.0), len(controls)
        self._job = Survey(
            lattice=make_lattice(frame, scenery.fields, scenery.trends),
            trials=make_trials(model, stencil, in_every_lane(controls), controls),
            terms=np.zeros(TERMS),
            tasks=padded((frame.size,), 0, np.uint8),
            speeds=aligned(LANES, 0.0),
            traits=padded((frame.space.dim + 4, frame.size), np.nan),
            rough=padded((frame.size,), 0, np.uint8),
            rough_share=ROUGH_SHARE,
        )
        self._job.trials.model = model.loop("lanes_at_one_time").address
        self._kernel = Bound("marching.kernels.survey.survey", self._job)

    def top_speed(self, nodes: Bools, time: float) -> float:
        """In cells per time: the highest at these `nodes`, or at any earlier call."""
        self._run(nodes, time, self._count, False)
        return float(self._job.speeds.max())

    def rough(self, nodes: Bools, time: float) -> Bools:
        self._run(nodes, time, min(self._count, ROUGHNESS_CONTROLS), True)
        return self._job.rough > 0

    def _run(self, nodes: Bools, time: float, count: int, marks_rough: bool) -> None:
        self._job.tasks[:] = nodes
        self._job.terms[[MIDDLE, FIELD_LAG]] = time, time - self._scenery.field_time
        self._kernel(count, marks_rough)
