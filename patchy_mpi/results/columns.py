"""What a result file holds at each node."""

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.results.writer import Column
from patchy_mpi.scheme.choice import Scheme
from patchy_mpi.scheme.feedback import feedback_at_nodes
from patchy_mpi.scheme.layout import FREE, OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.scheme.tiles import Tiles


def _places(tiles: Tiles, slots: slice) -> slice:
    return slice(slots.start * tiles.nodes, slots.stop * tiles.nodes)


def result_columns(model: Model, scheme: Scheme, with_control: bool) -> dict[str, Column]:
    width = model.samples.shape[1]

    def control(number: int, tiles: Tiles, slots: slice) -> Array:
        def read(index: Array) -> tuple[Array, Array]:
            places = tiles.locate(index)
            return tiles.values(places), tiles.stored(places)[1]

        places = tiles.places(np.arange(slots.start, slots.stop))
        wanted = (tiles.state[places] & (OWNED | FREE) == OWNED | FREE) & np.isfinite(tiles.values(places))
        controls = np.full((len(places), width), np.nan)
        controls[wanted] = feedback_at_nodes(model, scheme, tiles.grid, read, tiles.index(places[wanted]))
        return controls

    columns = {
        "value": Column("<f8", lambda number, tiles, slots: tiles.values(_places(tiles, slots))),
        "patch": Column(
            "<i2",
            lambda number, tiles, slots: np.full(tiles.state[_places(tiles, slots)].size, number, "<i2"),
        ),
    }
    if scheme.has_risk:
        columns["risk"] = Column("<f4", lambda number, tiles, slots: tiles.risk[_places(tiles, slots)])
    if with_control:
        columns["control"] = Column("<f8", control, (width,))
    return columns
