"""The decompositions and their patchy errors, as the paper builds them and as the defaults do."""

import warnings

import numpy as np

import patchy_mpi as pm
from patchy_mpi.results.plots import import_matplotlib

VARIANTS = {
    "the paper's settings": dict(scheme="paper", colouring="paper", boundary="constraint", overlap=0),
    "defaults": dict(scheme="refined"),
}
GRIDS = dict(coarse=50, grid=100)
PATCHES = 8
ERROR_RANGE = (1e-6, 1.0)


def write_pictures(folder, problems):
    """Returns the two files' paths."""
    size = (3.2 * len(problems) + 0.8, 3.2 * len(VARIANTS))
    figures = [import_matplotlib("figure").Figure(size, layout="constrained") for _ in range(2)]
    patch_axes, error_axes = (
        figure.subplots(len(VARIANTS), len(problems), squeeze=False, sharex=True, sharey=True)
        for figure in figures
    )
    for row, (label, options) in enumerate(VARIANTS.items()):
        for column, problem in enumerate(problems):
            with (
                # These pictures are there to show the error that the warning is about.
                warnings.catch_warnings(action="ignore", category=pm.AccuracyWarning),
                pm.solve(problem, patches=PATCHES, **GRIDS, **options) as patchy,
                pm.solve(problem, patches=1, **GRIDS, scheme=options["scheme"]) as undivided,
            ):
                patchy.plot(patch_axes[row, column], show=("patches", "feedback", "obstacles"))
                image = _draw_error(error_axes[row, column], patchy, undivided)
            for ax in (patch_axes[row, column], error_axes[row, column]):
                ax.set_title(f"{problem}, {label}", fontsize=10)
                ax.label_outer()
    figures[1].colorbar(image, ax=error_axes, label="patchy error", extend="both", shrink=0.8)
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / "paper-patches.png", folder / "paper-errors.png"]
    for figure, path in zip(figures, paths, strict=True):
        figure.savefig(path, dpi=90)
    return paths


def _draw_error(ax, patchy, undivided):
    """A node that is inf in one solution only gets the top colour."""
    agree = patchy.values == undivided.values
    error = np.abs(np.subtract(patchy.values, undivided.values, out=np.zeros(agree.shape), where=~agree))
    least, most = ERROR_RANGE
    scale = import_matplotlib("colors").LogNorm(least, most)
    image = ax.pcolormesh(*patchy.axes, error.clip(least, most).T, norm=scale, cmap="magma_r")
    patchy.plot(ax, show=("obstacles",))
    return image
