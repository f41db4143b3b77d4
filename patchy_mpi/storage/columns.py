"""What a result file holds at each node."""

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.layout import FREE, OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.storage.writer import Column
from patchy_mpi.tiles.tiles import CHUNK_NODES, Tiles

RISK_TYPE = "<f4"


def _places(tiles: Tiles, slots: slice) -> slice:
    return slice(slots.start * tiles.nodes, slots.stop * tiles.nodes)


def result_columns(model: Model, scheme: Scheme, with_control: bool) -> dict[str, Column]:
    columns = {
        "value": Column("<f8", lambda number, tiles, slots: tiles.values(_places(tiles, slots))),
        "patch": Column(
            "<i2",
            lambda number, tiles, slots: np.full(tiles.state[_places(tiles, slots)].size, number, "<i2"),
        ),
    }
    if scheme.encoding.keeps_risk:
        columns["risk"] = Column(RISK_TYPE, lambda number, tiles, slots: tiles.risk[_places(tiles, slots)])
    if with_control:
        columns["control"] = _control_column(model, scheme)
    return columns


def _control_column(model: Model, scheme: Scheme) -> Column:
    from patchy_mpi.feedback.control import Feedback  # other solves start sooner without it

    width = model.control_width
    feedbacks: dict[int, Feedback] = {}

    def control(number: int, tiles: Tiles, slots: slice) -> Array:
        def values(index: Array) -> Array:
            return tiles.values(tiles.locate(index))

        def risks(index: Array) -> Array:
            # Rounded as in the file, so that a query of the file decides alike.
            return tiles.risk[tiles.locate(index)].astype(RISK_TYPE).astype(np.float64)

        if number not in feedbacks:
            feedbacks.clear()
            feedbacks[number] = Feedback(model, scheme, tiles.grid, values, risks)
        feedback = feedbacks[number]
        places = tiles.places(np.arange(slots.start, slots.stop))
        wanted = (tiles.state[places] & (OWNED | FREE) == OWNED | FREE) & np.isfinite(tiles.values(places))
        controls = np.full((len(places), width), np.nan)
        for rows in np.array_split(np.flatnonzero(wanted), 1 + np.count_nonzero(wanted) // CHUNK_NODES):
            controls[rows] = feedback.controls(tiles.points(places[rows]))[:, :width]
        return controls

    return Column("<f8", control, (width,))
