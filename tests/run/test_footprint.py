"""The estimate of the write's buffers, against what one rank of a large job really allocates."""

import tracemalloc

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.parallel.team import Team
from patchy_mpi.problem.domain import Grid
from patchy_mpi.run.footprint import write_buffers
from patchy_mpi.scheme.choice import choose_scheme
from patchy_mpi.scheme.layout import COMPUTED, OWNED
from patchy_mpi.scheme.model import Model
from patchy_mpi.storage import shares, writer
from patchy_mpi.storage.columns import result_columns
from patchy_mpi.tiles.tiles import Tiles
from problems import eikonal


class OneOfMany(Team):
    """The others own nothing that this rank writes."""

    size = 512

    def exchange(self, rows, counts, incoming=None):
        return rows[:0], 0 * counts


@pytest.mark.parametrize("shape", [(3000, 3000), (200, 200, 200)])
@pytest.mark.parametrize("overlap", [1, 20])
@pytest.mark.parametrize("closed_form", [True, False])
def test_write_buffers_of_one_rank_in_512(shape, overlap, closed_form):
    dim = len(shape)
    model = Model(eikonal(pm.Ball([0] * dim, 0.5), domain=pm.Domain([-2] * dim, [2] * dim)))
    grid, scheme = (
        Grid(model.domain, shape),
        choose_scheme(model, paper=False, closed_form=closed_form, tol=1e-10),
    )
    marks = np.zeros((50,) * dim, np.uint8)
    marks[..., : 10 + overlap] = COMPUTED
    marks[..., :10] |= OWNED
    tiles, columns = Tiles(grid, scheme, marks), result_columns(model, scheme, False)
    tiles.allocate()
    shares.load_kernels(tiles)
    tracemalloc.start()
    writer._fill(OneOfMany(), lambda *stretch: None, grid, {0: tiles}, columns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    stored_bytes = sum(np.dtype(column.dtype).itemsize for column in columns.values())
    estimate = write_buffers(marks, grid, 512, stored_bytes, scheme.encoding.keeps_risk)[0]
    assert 0.85 < estimate / peak < 1.4
