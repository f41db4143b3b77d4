"""Pictures of a result: its value, error, patches, regions, feedback and trajectories on a slice."""

import importlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, as_floats
from patchy_mpi.errors import InputError, PatchyError
from patchy_mpi.problem.domain import widths
from patchy_mpi.results.drawable import Drawable
from patchy_mpi.results.plot_samples import (
    Raster,
    broken_at_seams,
    closed,
    colour_limits,
    error_raster,
    region_heights,
    specks,
    states,
    subsample,
)
from patchy_mpi.results.section import Section
from patchy_mpi.scheme.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from patchy_mpi.feedback.trajectory import Trajectory

LAYERS = ("value", "levels", "obstacles", "patches", "feedback", "error")
DEFAULT_LAYERS = LAYERS[:3]
UNREACHABLE, OBSTACLE, TARGET, PATH, ERROR = "0.85", "0.2", "crimson", "darkorange", "purple"
ARROWS = 24
"""Per axis."""


def draw(
    solution: Drawable,
    ax: "Axes | None" = None,
    *,
    starts: ArrayLike | None = None,
    show: str | Iterable[str] = DEFAULT_LAYERS,
    at: Mapping[str, float] | None = None,
) -> "Axes":
    """Draw the layers in `show`, the target and the trajectories from `starts`, on `ax` or a new figure.

    `at` maps axis names to the coordinates of a slice. Axes beyond the first two free ones are cut in the
    middle. Trajectories and arrows are projected onto the slice.
    """
    layers, section = read_layers(show), Section.through(solution._grid, at, most_axes=2)
    return draw_section(solution, ax, section, layers, trajectories_from(solution, starts)).ax


def draw_section(
    solution: Drawable,
    ax: "Axes | None",
    section: Section,
    layers: set[str],
    trajectories: list["Trajectory"],
    limits: tuple[float, float] | None = None,
) -> "_Picture":
    """`limits` are those of the value's colours."""
    # Whatever can fail comes first, so that an error leaves no half-drawn figure.
    arrows = _feedback(solution, section) if "feedback" in layers else None
    values = closed(subsample(solution._dataset("value"), section), section)
    errors = error_raster(solution._dataset("value").file, section, values) if "error" in layers else None
    if ax is None:
        ax = import_matplotlib("pyplot").subplots(layout="constrained")[1]
    picture = (_Map if len(section.free) == 2 else _Curve)(ax, section, values, layers, limits)
    if "patches" in layers:
        picture.patches(closed(subsample(solution._dataset("patch"), section), section))
    picture.value()
    if errors:
        picture.error(errors)
    problem = solution.problem
    if problem is None:  # the file does not hold the regions, but the value is usually zero on the target
        picture.region(Raster(values.axes, np.where(values.entries == 0, -1.0, 1.0)), "target")
    else:
        if problem.obstacles and "obstacles" in layers:
            picture.region(region_heights(problem.obstacles, section), "obstacles")
        if problem.target:
            picture.region(region_heights(problem.target, section), "target")
    if arrows:
        picture.arrows(*arrows)
    for trajectory in trajectories:
        _draw_trajectory(picture, trajectory)
    picture.frame()
    ax.set_title(", ".join(filter(None, [solution._origin["name"], section.position_text])))
    return picture


def import_matplotlib(module: str) -> Any:
    try:
        return importlib.import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise PatchyError(f"pictures need matplotlib: pip install matplotlib ({error})") from error


def read_layers(show: str | Iterable[str]) -> set[str]:
    names = [name.strip() for name in show.split(",")] if isinstance(show, str) else list(show)
    for name in names:
        if name not in LAYERS:
            raise InputError(f"cannot show '{name}'; the choices are {', '.join(LAYERS)}")
    return set(names)


def trajectories_from(solution: Drawable, starts: ArrayLike | None) -> list["Trajectory"]:
    if starts is None or not as_floats(starts, "starts").size:
        return []
    found = solution.trajectory(starts)
    return found if isinstance(found, list) else [found]


def _feedback(solution: Drawable, section: Section) -> tuple[Floats, Floats]:
    """Some nodes of the slice and their optimal velocities, both (n, free axes)."""
    if solution.problem is None:
        raise InputError("feedback arrows need the dynamics: give --problem FILE.py, or load(path, problem)")
    nodes = subsample(solution._dataset("value"), section, ARROWS)
    points = states(section, nodes.axes)[np.isfinite(nodes.entries).ravel()]
    if not len(points):
        return points[:, section.free], points[:, section.free]
    controls = solution.control(points)
    steered = np.isfinite(controls).all(axis=1)
    velocity = Model(solution.problem).evaluate_checked(points[steered], controls[steered, None])[0]
    return points[steered][:, section.free], velocity[section.free, :, 0].T


def _draw_trajectory(picture: "_Picture", trajectory: "Trajectory") -> None:
    section = picture.section
    x, y = picture.placed(broken_at_seams(section.grid.domain, trajectory.states)[:, section.free])
    style = "-" if trajectory.reached else "--"
    picture.ax.plot(x, y, style, color=PATH, linewidth=1.8, zorder=6, gid="trajectory")
    marker = "o" if trajectory.reached else "X"
    picture.ax.plot(x[0], y[0], marker, color=PATH, markeredgecolor="black", zorder=7, clip_on=False)


class _Picture:
    def __init__(
        self,
        ax: "Axes",
        section: Section,
        values: Raster,
        layers: set[str],
        limits: tuple[float, float] | None,
    ) -> None:
        self.ax, self.section, self.values, self.layers = ax, section, values, layers
        self.limits = limits or colour_limits(values.entries)
        self.finite = np.ma.masked_invalid(values.entries)
        self.is_coloured = bool(layers & {"value", "error"})

    def placed(self, points: Floats) -> tuple[Floats, Floats]:
        """Where points (n, free axes) appear."""
        return points[:, 0], points[:, 1]

    def frame(self) -> None:
        domain, axis = self.section.grid.domain, self.section.free[0]
        self.ax.set(xlim=(domain.lo[axis], domain.hi[axis]), xlabel=domain.names[axis])


class _Map(_Picture):
    """Two free axes."""

    def value(self) -> None:
        ax, (x, y), (least, most) = self.ax, self.values.axes, self.limits
        unreached = np.isinf(self.values.entries)
        if unreached.any():
            shade = import_matplotlib("colors").ListedColormap([UNREACHABLE])
            self._image(np.ma.masked_array(unreached, ~unreached), cmap=shade, gid="unreachable")
        if self.layers & {"value", "error"} == {"value"}:
            self._coloured(self.values.entries, "value", "viridis", self.limits)
        if "levels" in self.layers and self.finite.count():
            levels = import_matplotlib("ticker").MaxNLocator(14).tick_values(least, most)
            levels = levels[(levels > least) & (levels <= most)]
            colour = "white" if self.is_coloured else "0.25"
            ax.contour(x, y, self.finite.T, levels, colors=colour, linewidths=0.6, alpha=0.7, gid="levels")

    def error(self, errors: Raster) -> None:
        self._coloured(errors.entries, "error", "magma", colour_limits(errors.entries))

    def patches(self, owners: Raster) -> None:
        if not self.is_coloured:
            self._image(owners.entries % 20, cmap="tab20", vmin=-0.5, vmax=19.5, gid="patches")
        # Borders too, since colours repeat, and the value would hide them.
        segments = []
        for axis in range(2):
            along, across = _cell_edges(owners.axes[1 - axis]), _cell_edges(owners.axes[axis])
            i, j = np.nonzero(np.diff(owners.entries.T if axis else owners.entries, axis=0))
            ends = np.array([[across[i + 1], along[j]], [across[i + 1], along[j + 1]]]).transpose(2, 0, 1)
            segments.append(ends[..., ::-1] if axis else ends)
        lines = import_matplotlib("collections").LineCollection
        self.ax.add_collection(lines(np.concatenate(segments), colors="k", linewidths=0.7, gid="borders"))

    def region(self, heights: Raster, role: str) -> None:
        if heights.entries.min() >= 0:
            return
        edge, fill = (TARGET, "white") if role == "target" else (OBSTACLE, OBSTACLE)
        arrays = (*heights.axes, heights.entries.T)
        self.ax.contourf(*arrays, [2 * heights.entries.min(), 0], colors=fill, zorder=3, gid=role)
        if heights.entries.max() > 0:
            self.ax.contour(*arrays, [0], colors=edge, linewidths=2 if role == "target" else 0.5, zorder=3)
        if role == "target":
            self.ax.plot(*specks(heights), "o", color=TARGET, markeredgecolor="white", zorder=8, gid="specks")

    def arrows(self, points: Floats, velocity: Floats) -> None:
        # All of one length, as a share of the box: speeds may differ by orders of magnitude.
        sizes = widths(self.section.grid.domain)[list(self.section.free)]
        speed = np.linalg.norm(velocity / sizes, axis=1)
        points, steps = points[speed > 0], velocity[speed > 0] / speed[speed > 0, None] * 0.7 / ARROWS
        style: dict[str, Any] = dict(angles="xy", scale_units="xy", scale=1, pivot="middle", width=0.004)
        fill = "white" if self.is_coloured else "black"
        self.ax.quiver(*points.T, *steps.T, color=fill, zorder=4, gid="feedback", **style)

    def frame(self) -> None:
        super().frame()
        domain, (first, second) = self.section.grid.domain, self.section.free
        self.ax.set(ylim=(domain.lo[second], domain.hi[second]), ylabel=domain.names[second])
        alike = 1 / 4 <= widths(domain)[first] / widths(domain)[second] <= 4
        self.ax.set_aspect("equal" if alike else "auto")

    def _coloured(self, entries: Floats, label: str, colours: str, limits: tuple[float, float]) -> None:
        least, most = limits
        finite = np.ma.masked_invalid(entries)
        image = self._image(finite, vmin=least, vmax=most, cmap=colours, gid=label)
        extend = "max" if finite.count() and finite.max() > most else "neither"
        self.ax.figure.colorbar(image, cax=self.ax.inset_axes((1.03, 0, 0.04, 1)), label=label, extend=extend)

    def _image(self, entries: Any, **style: Any) -> Any:
        x, y = map(_cell_edges, self.values.axes)
        extent = (x[0], x[-1], y[0], y[-1])
        return self.ax.imshow(entries.T, origin="lower", extent=extent, interpolation="nearest", **style)


class _Curve(_Picture):
    """One free axis. The value is the height, so level sets add nothing."""

    def value(self) -> None:
        x, (least, most) = self.values.axes[0], self.limits
        self._band(x, np.isinf(self.values.entries), color=UNREACHABLE, gid="unreachable")
        if self.layers & {"value", "levels"}:
            self.ax.plot(x, self.finite, zorder=5, gid="value")
        self.ax.set(ylim=(least - 0.1 * (most - least), most + 0.05 * (most - least)), ylabel="value")

    def error(self, errors: Raster) -> None:
        ax: Any = self.ax.twinx() if self.layers & {"value", "levels"} else self.ax
        ax.plot(errors.axes[0], errors.entries, color=ERROR, zorder=5, gid="error")
        ax.set(ylim=(0, 1.05 * colour_limits(errors.entries)[1]), ylabel="error")

    def patches(self, owners: Raster) -> None:
        colours = import_matplotlib("cm").tab20
        for number in np.unique(owners.entries):
            self._band(owners.axes[0], owners.entries == number, color=colours(number % 20), alpha=0.4)

    def region(self, heights: Raster, role: str) -> None:
        style = dict(color=TARGET, alpha=0.4) if role == "target" else dict(color=OBSTACLE)
        self._band(heights.axes[0], heights.entries < 0, gid=role, **style)

    def arrows(self, points: Floats, velocity: Floats) -> None:
        for marker, chosen in ((">", velocity[:, 0] > 0), ("<", velocity[:, 0] < 0)):
            foot = np.full(chosen.sum(), 0.03)
            place = self.ax.get_xaxis_transform()
            self.ax.plot(points[chosen, 0], foot, "k" + marker, markersize=4, transform=place, gid="feedback")

    def placed(self, points: Floats) -> tuple[Floats, Floats]:
        heights = np.interp(points[:, 0], self.values.axes[0], self.finite.filled(self.limits[1]))
        return points[:, 0], heights

    def _band(self, x: Floats, inside: Any, **style: Any) -> None:
        edges = _cell_edges(x)
        ends = edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))]
        for left, right in ends.reshape(-1, 2):
            self.ax.axvspan(left, right, linewidth=0, **style)


def _cell_edges(nodes: Floats) -> Floats:
    middles = (nodes[1:] + nodes[:-1]) / 2
    return np.concatenate([[2 * nodes[0] - middles[0]], middles, [2 * nodes[-1] - middles[-1]]])
