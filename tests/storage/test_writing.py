"""The file is the same however it was written: directly, through MPI-IO, or through h5py's mpio."""

import math

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies

from closed_forms import eikonal
from cluster.runs import SMALL, assert_same_bits, names_in, reference
from patchy_mpi.problem.domain import Domain, Grid
from patchy_mpi.storage import shares
from patchy_mpi.storage.mpio import boxes, has_mpio
from support import run_python, solve_json

TELL_DRIVER = """
import os, sys, h5py
from patchy_mpi.cli.main import main
from patchy_mpi.storage import shares
from patchy_mpi.storage import writer
shares.SLAB_NODES = writer.CHUNK_NODES = 500  # many slabs, as on a large grid
open_file = h5py.File.__init__
def tell(self, *arguments, **keywords):
    if keywords.get("driver"):
        print(keywords["driver"])
    open_file(self, *arguments, **keywords)
h5py.File.__init__ = tell
driver = sys.argv.pop(1)
os.environ["PATCHY_MPI_COLLECTIVE_WRITE"] = "0" if driver == "direct" else "1"
setattr(writer, "mpi_file" if driver == "direct" else "plain_file", None)
if driver == "MPI-IO":
    writer.has_mpio = lambda: False
sys.exit(main())
"""


@pytest.mark.parametrize("driver", ["direct", "MPI-IO", "mpio"])
@pytest.mark.parametrize(
    "ranks, run",
    [
        (2, ("zermelo", "--grid", "101x77", "--patches", 5, "--save-control")),
        (4, ("zermelo", "--grid", "33x50", "--patches", 2)),
        (3, ("zermelo", "--grid", "200x24", "--patches", 3)),
        (5, ("zermelo", "--grid", "70x45", "--patches", 7)),
        pytest.param(6, ("eikonal3d", "--grid", "21x3x25", "--patches", 6), marks=pytest.mark.slow),
        pytest.param(3, ("eikonal3d", "--grid", "21x18x25", "--patches", 3), marks=pytest.mark.slow),
        pytest.param(3, ("lunar", "--grid", 60, "--patches", 4), marks=pytest.mark.slow),
    ],
)
def test_same_content_as_from_one_process(tmp_path, driver, ranks, run):
    if driver == "mpio" and not has_mpio():
        pytest.skip("needs an h5py built for MPI: scripts/test-openmpi")
    result = run_python(
        "-c", TELL_DRIVER, driver, "solve", *run, "-o", "out.h5", "--quiet", ranks=ranks, cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("mpio") == (ranks if driver == "mpio" else 0)
    assert_same_bits(tmp_path / "out.h5", *run)


@given(strategies.lists(strategies.integers(1, 5), min_size=1, max_size=4), strategies.data())
def test_boxes_cover_a_stretch_once(shape, data):
    first = data.draw(strategies.integers(0, math.prod(shape)))
    end = data.draw(strategies.integers(first, math.prod(shape)))
    covered = np.zeros(shape, int)
    for start, size in boxes(tuple(shape), first, end):
        covered[tuple(slice(at, at + n) for at, n in zip(start, size, strict=True))] += 1
    assert np.flatnonzero(covered).tolist() == list(range(first, end)) and covered.sum() == end - first


@given(
    strategies.lists(strategies.integers(2, 70), min_size=1, max_size=4),
    strategies.integers(1, 40),
    strategies.sampled_from([64, 5000, shares.SLAB_NODES]),
)
def test_stretches_cover_the_file_once_and_none_is_over_a_share(shape, ranks, slab):
    grid = Grid(Domain([0] * len(shape), [1] * len(shape)), tuple(shape))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shares, "SLAB_NODES", slab)
        stretches = np.concatenate(list(shares.rounds(grid, ranks)))
    firsts, ends = np.array(sorted(stretches.tolist())).T
    assert [*firsts, grid.size] == [0, *ends]
    line = shape[-1] if len(shape) > 1 else 32
    assert (ends - firsts).max() <= grid.size / ranks + line


@pytest.mark.parametrize("name", ["ufs:a b/12:30 é%s.h5", f"{'d' * 200}/{'é' * 120}.h5"], ids=["odd", "long"])
def test_awkward_names(tmp_path, name, monkeypatch):
    monkeypatch.setenv("PATCHY_MPI_COLLECTIVE_WRITE", "1")
    (tmp_path / name).parent.mkdir()
    solve_json("zermelo", *SMALL, "-o", name, ranks=2, cwd=tmp_path)
    assert_same_bits(tmp_path / name, "zermelo", *SMALL, "--patches", 2)
    assert len(names_in((tmp_path / name).parent)) == 1


def test_only_the_last_rank_imports_h5py(tmp_path, monkeypatch):
    monkeypatch.delenv("PATCHY_MPI_COLLECTIVE_WRITE", raising=False)
    code = "import sys; from patchy_mpi.cli.main import main; main(); print('h5py' in sys.modules)"
    result = run_python("-c", code, "solve", "zermelo", "--grid", 30, "--quiet", ranks=3, cwd=tmp_path)
    assert result.stdout.count("True") == 1 and (tmp_path / "zermelo.h5").exists()


def test_link_to_scratch_is_written_through(tmp_path):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "out.h5").symlink_to("scratch/real.h5")
    solve_json("zermelo", *SMALL, "-o", "out.h5", ranks=2, cwd=tmp_path)
    assert (tmp_path / "out.h5").is_symlink() and names_in(tmp_path / "scratch") == ["real.h5"]


def test_reader_of_the_earlier_result_is_undisturbed(tmp_path):
    solve_json("zermelo", *SMALL, cwd=tmp_path)
    with h5py.File(tmp_path / "zermelo.h5") as earlier:
        solve_json("zermelo", "--grid", 50, "--force", ranks=2, cwd=tmp_path)
        assert np.array_equal(earlier["value"], reference("zermelo", *SMALL)[1]["value"])


@pytest.mark.huge
def test_dataset_over_4_gib(tmp_path, monkeypatch):
    monkeypatch.setattr("support.TIMEOUT", 1800)
    monkeypatch.setenv("PATCHY_MPI_COLLECTIVE_WRITE", "1")  # MPI counts in 32 bits
    n, path = 23_500, tmp_path / "eikonal.h5"
    try:
        summary = solve_json("eikonal", "--grid", n, ranks=2, cwd=tmp_path)
        with h5py.File(path) as file:
            assert file["value"].nbytes > 2**32
            x, owned = file["x1"][:], np.zeros(2, np.int64)
            for rows in (slice(start, start + 500) for start in range(0, n, 500)):
                assert np.abs(file["value"][rows] - eikonal(x[rows, None], x)).max() < 4 / n
                owned += np.bincount(file["patch"][rows].ravel(), minlength=2)
        assert owned.tolist() == [patch["owned"] for patch in summary["patches"]]
    finally:
        path.unlink(missing_ok=True)
