import h5py
import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.cli.main import main
from patchy_mpi.problem.domain import Grid
from patchy_mpi.results import export as exporting
from patchy_mpi.storage.format import create_datasets, write_attributes

reading = pytest.importorskip("vtkmodules.vtkIOXML")
to_numpy = pytest.importorskip("vtkmodules.util.numpy_support").vtk_to_numpy

SHAPE, LO, HI, SLOPES = (7, 4, 5, 3), (-1, 2, 10, 0), (2, 3, 18, 1), np.array([1, 10, 100, 1000])


def ramp_file(path, dim, periodic=()):
    """A result whose value is a different multiple of each coordinate, so that any mix-up shows."""
    grid = Grid(pm.Domain(LO[:dim], HI[:dim], periodic, "abcd"[:dim]), SHAPE[:dim])
    points = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)
    with h5py.File(path, "w") as file:
        create_datasets(file, grid, {"value": ("<f8", ()), "patch": ("<i2", ()), "control": ("<f8", (dim,))})
        file["value"][...], file["control"][...] = points @ SLOPES[:dim], points
        file["patch"][...] = points[..., 0] > 0
        sections = dict.fromkeys(("problem", "settings", "scheme", "versions"), {})
        write_attributes(
            file, sections | {"summary": {"converged": True, "residual": 0.0, "error_estimate": 0.0}}
        )
    return str(path)


def read_back(path):
    """The coordinates at which VTK puts each point, and the arrays."""
    reader = reading.vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    points = np.array([image.GetPoint(number) for number in range(image.GetNumberOfPoints())])
    arrays = map(image.GetPointData().GetArray, range(image.GetPointData().GetNumberOfArrays()))
    return points, {array.GetName(): to_numpy(array).copy() for array in arrays}


@pytest.mark.parametrize("block_nodes", [6, 30, 1 << 20])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_vtk_finds_each_value_at_its_coordinates(tmp_path, monkeypatch, dim, block_nodes):
    monkeypatch.setattr(exporting, "BLOCK_NODES", block_nodes)
    assert main(["export", ramp_file(tmp_path / "ramp.h5", dim)]) == 0
    points, arrays = read_back(tmp_path / "ramp.vti")
    assert len(points) == np.prod(SHAPE[:dim])
    assert np.allclose(points[[0, -1], :dim], [LO[:dim], HI[:dim]])
    assert np.allclose(arrays["value"], points[:, :dim] @ SLOPES[:dim])
    assert np.allclose(arrays["control"].reshape(-1, dim), points[:, :dim])
    assert np.array_equal(arrays["patch"], points[:, 0] > 0)


@pytest.mark.parametrize("shape", [(10**7,), (3, 10**7), (10**5, 2, 3), (2000, 2000, 300)])
def test_blocks_are_bounded_and_cover_the_grid(shape):
    sizes = [
        np.prod([len(range(n)[part]) for n, part in zip(shape, block, strict=True)])
        for block in exporting._blocks(shape)
    ]
    assert max(sizes) <= exporting.BLOCK_NODES and sum(sizes) == np.prod(shape)


def test_a_slice_lies_at_the_nearest_node_and_says_so(tmp_path, capsys):
    assert main(["export", ramp_file(tmp_path / "ramp.h5", 4), "--at", "a=-0.4"]) == 0
    assert "X is b, Y is c, Z is d; the slice at a = -0.5" in capsys.readouterr().out
    points, arrays = read_back(tmp_path / "ramp.vti")
    assert np.allclose(arrays["value"], points @ SLOPES[1:] - 0.5)


def test_a_fourth_axis_is_cut_in_the_middle(tmp_path, capsys):
    assert main(["export", ramp_file(tmp_path / "ramp.h5", 4)]) == 0
    assert "d = 0.5" in capsys.readouterr().out
    points, arrays = read_back(tmp_path / "ramp.vti")
    assert np.allclose(arrays["value"], points @ SLOPES[:3] + 500)


def test_periodic_axes_keep_their_spacing_and_wrap_a_slice(tmp_path):
    assert main(["export", ramp_file(tmp_path / "ramp.h5", 3, periodic=[0, 1]), "--at", "b=4.26"]) == 0
    points, arrays = read_back(tmp_path / "ramp.vti")
    assert np.allclose(arrays["value"], points[:, :2] @ SLOPES[[0, 2]] + 22.5)


def test_a_solved_problem_keeps_inf_and_marks_it(tmp_path):
    pm.solve("obstacles", grid=(41, 21), output=tmp_path / "walls.h5")
    assert main(["export", str(tmp_path / "walls.h5")]) == 0
    points, arrays = read_back(tmp_path / "walls.vti")
    in_disc, mirrored = (np.abs(points - place).sum(axis=1).argmin() for place in ([-1, 1, 0], [1, 1, 0]))
    assert arrays["value"][in_disc] == np.inf
    assert arrays["value"][mirrored] == pytest.approx(np.sqrt(2) - 0.5, abs=0.05)
    assert np.array_equal(arrays["reachable"], np.isfinite(arrays["value"]))


def test_an_existing_file_is_replaced_only_with_force(tmp_path, capsys):
    source, output = ramp_file(tmp_path / "ramp.h5", 2), tmp_path / "mine.vti"
    output.write_text("precious")
    assert main(["export", source, "-o", str(output)]) == 2
    assert "--force" in capsys.readouterr().err and output.read_text() == "precious"
    assert main(["export", source, "-o", str(output), "--force"]) == 0
    assert len(read_back(output)[0]) == 28


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--at", "z=0"], "the axes are a, b"),
        (["--at", "b=7"], "outside [2, 3]"),
        (["--at", "b=nan"], "finite"),
        (["--at", "b"], "AXIS=NUMBER"),
        (["--at", "b=2", "--at", "b=3"], "twice"),
        (["--at", "a=0", "--at", "b=2"], "every axis"),
        (["-o", "ramp.vtk"], "end in .vti"),
        (["-o", "missing/ramp.vti"], "folder missing does not exist"),
    ],
)
def test_bad_options_leave_no_file(tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.chdir(tmp_path)
    assert main(["export", ramp_file("ramp.h5", 2), *options]) == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["ramp.h5"]
