"""The default grid, and the warnings about a grid that does not suit the data."""

import numpy as np
import pytest

import patchy_mpi as pm
from gridded import SQUARE, tolled, warnings_of, write_raster
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field
from patchy_mpi.problem.resolution import default_grid


def over(shape, domain=SQUARE, **options):
    return tolled(domain, [Field(np.ones(shape))], pm.Ball(domain.lo, 0.1), **options)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((2, 2), (400, 400)), ((1201, 300), (1201, 300)), ((95, 201), (471, 401)), ((5000,), (5000, 400))],
)
def test_nodes_fall_on_the_samples(shape, expected):
    assert default_grid(over(shape)) == expected
    assert not warnings_of(over(shape))


def test_the_finest_data_decides_on_each_axis():
    cylinder = Domain([0, 0], [1, 1], periodic=[0])
    assert default_grid(over((720, 10), cylinder, obstacles=pm.Mask(np.zeros((10, 901))))) == (720, 901)


def test_only_the_samples_in_the_domain_count():
    x = np.arange(20_000) * np.float32(0.01)
    problem = tolled(Domain([10, 0], [15, 1]), [Field(np.ones(len(x)), x)], pm.Ball([10, 0], 0.1))
    assert default_grid(problem) == (501, 400)


def test_a_jump_or_two_close_samples_do_not_make_it_huge():
    table = Field([1, 1, 2, 2, 3, 3], [0, 0.25, 0.25, 0.5, 0.5 + 1e-9, 1])
    assert default_grid(tolled(SQUARE, [table], pm.Ball([0, 0], 0.1))) == (401, 400)


def test_it_is_bounded_and_then_warns():
    fields = [Field(np.ones(n), along=[axis]) for axis, n in enumerate((40_000, 10_000))]
    problem = tolled(SQUARE, fields, pm.Ball([0, 0], 0.1))
    assert default_grid(problem) == (8192, 2048)
    assert "40000 x 10000 would see them all" in warnings_of(problem)[0]


def test_it_is_never_coarser_than_a_coarse_grid_that_the_plain_default_allows():
    assert default_grid(over((300, 300)), at_least=(400, 50)) == (599, 300)


@pytest.mark.parametrize(
    ("domain", "grid"),
    [(SQUARE, (31, 47)), (Domain([0, 0], [30, 46]), None), (Domain([0, 0], [31, 47]), None)],
)
def test_a_transposed_array_is_named_with_both_shapes(domain, grid):
    assert "47 x 31" in (warning := warnings_of(over((47, 31), domain), grid)[0]) and "31 x 47" in warning
    assert not warnings_of(over((31, 47), domain), grid)


def test_rasters_in_different_reference_systems(tmp_path):
    def raster(crs):
        return Field.open(write_raster(tmp_path / f"{crs}.tif", np.ones((3, 3)), crs=f"EPSG:{crs}"))

    domain = Domain.of(first := raster(32633))
    assert not warnings_of(tolled(domain, [first, raster(32633)], pm.Ball(domain.lo, 9)))
    (warning,) = warnings_of(tolled(domain, [first, raster(32634)], pm.Ball(domain.lo, 9)))
    assert "33N" in warning and "34N" in warning


def test_a_solve_uses_that_grid_and_reports_the_warnings():
    assert pm.solve(over((301, 305))).summary["grid"] == [301, 305]
    with pytest.warns(pm.AccuracyWarning, match="21 x 21 steps over samples"):
        assert len(pm.solve(over((301, 305)), grid=21).summary["warnings"]) == 1
