"""A picture of each stored time, one after the other."""

import dataclasses
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.errors import InputError
from patchy_mpi.feedback.trajectory import Trajectory
from patchy_mpi.results.drawable import Drawable
from patchy_mpi.results.plot_samples import colour_limits, subsample
from patchy_mpi.results.plots import PATH, draw_section, import_matplotlib, read_layers, trajectories_from
from patchy_mpi.results.section import Section

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure

MOST_FRAMES = 200
"""A writer holds all frames in memory."""
FRAME_MILLISECONDS = 200
NODES_FOR_LIMITS = 64
"""Per axis and frame."""


def animate(
    solution: Drawable,
    figure: "Figure | None",
    starts: ArrayLike | None,
    show: str | Iterable[str],
    at: Mapping[str, float] | None,
) -> "FuncAnimation":
    """All frames have the same colours. A trajectory appears at its start's time, and grows."""
    grid, clock, layers = solution._grid, solution._grid.domain.time, read_layers(show)
    if clock is None:
        raise InputError("an animation needs a time axis, and this result is stationary")
    if clock in Section.through(grid, at, most_axes=grid.dim).fixed:
        raise InputError(
            f"an animation runs through {grid.domain.names[clock]}, so the slice cannot fix that"
        )
    first = Section.through(
        grid, {**(at or {}), grid.domain.names[clock]: grid.domain.lo[clock]}, most_axes=2
    )
    numbers = range(0, grid.shape[clock], -(-grid.shape[clock] // MOST_FRAMES))
    sections = [dataclasses.replace(first, fixed=first.fixed | {clock: number}) for number in numbers]
    seen = [subsample(solution._dataset("value"), section, NODES_FOR_LIMITS).entries for section in sections]
    paths, limits = trajectories_from(solution, starts), colour_limits(np.array(seen))
    canvas: Any = figure or import_matplotlib("pyplot").figure(layout="constrained")

    def draw_frame(section: Section) -> None:
        canvas.clear()
        time = grid.axes[clock][section.fixed[clock]]
        begun = [
            _until(path, time - path.states[0, clock]) for path in paths if path.states[0, clock] <= time
        ]
        picture = draw_section(solution, canvas.subplots(), section, layers, begun, limits)
        for path in begun:
            picture.ax.plot(*picture.placed(path.states[-1:, section.free]), "s", color=PATH, zorder=7)

    return import_matplotlib("animation").FuncAnimation(
        canvas, draw_frame, sections, interval=FRAME_MILLISECONDS
    )


def save_gif(animation: "FuncAnimation", path: str) -> None:
    """Whatever the `path` ends in, which is how matplotlib chooses the format."""
    with tempfile.TemporaryDirectory() as folder:
        animation.save(gif := os.path.join(folder, "frames.gif"), writer="pillow")
        shutil.copyfile(gif, path)


def _until(path: Trajectory, elapsed: float) -> Trajectory:
    """Enough of it to draw."""
    return dataclasses.replace(path, states=path.states[path.times <= elapsed * (1 + 1e-9)])
