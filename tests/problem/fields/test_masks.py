"""Masks lie where their coordinates say, whatever holds them."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import patchy_mpi as pm
from gridded import SQUARE, holds, quick, scatter, seeds, tolled, warnings_of, write_raster, write_ros_map
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field

F, U, W = 254, 205, 0
"""Free, unknown and wall, as ROS writes them."""
ROOM = np.array([[W, F, F], [F, F, U]])
CENTRES = [[-0.75, 2.75], [-0.25, 2.75], [0.25, 2.25], [-0.75, 2.25]]
"""Of the wall, a free pixel, the unknown one, and another free one."""
FLOOR = Domain([-1, 2], [0.5, 3])


@quick
@given(seeds, st.lists(st.tuples(st.integers(2, 9), st.booleans(), st.booleans()), min_size=1, max_size=3))
def test_matches_scipys_nearest_entry(seed, layout):
    random = np.random.default_rng(seed)
    coords = [
        (np.arange(n) * 0.3 if even else random.uniform(0.1, 2, n).cumsum())[:: -1 if flipped else 1]
        for n, even, flipped in layout
    ]
    entries = random.random([len(own) for own in coords]) < 0.5
    mask = pm.Mask(entries, coords=coords)
    points = scatter(domain := Domain.of(mask))[:-1]
    expected = RegularGridInterpolator(coords, entries.astype(float), "nearest")(points) > 0
    assert holds(mask, domain, points) == expected.tolist()


def test_labelled_arrays_are_placed_by_name_and_coordinate():
    north = xr.DataArray(np.ones((5, 3)), {"y": np.linspace(1, 0, 5), "x": [0, 0.5, 1]}, ("y", "x"))
    north = (north * north.y > 0.7).assign_attrs(_FillValue=1)
    for array in north, north.T, north.to_pandas():
        domain = Domain([0, 0, 0], [1, 1, 1], names=["z", "x", "y"])
        assert holds(pm.Mask(array), domain, [[0, 0.1, 0.9], [0.9, 0.9, 0.1]]) == [True, False]


def test_beyond_its_pixels_a_mask_holds_nothing_and_says_so():
    mask = pm.Mask(np.ones((2, 2)), coords=[[0.4, 0.6], [0, 1]])
    assert holds(mask, SQUARE, [[x, 0.5] for x in (0.29, 0.31, 0.69, 0.71)]) == [False, True, True, False]
    (warning,) = warnings_of(tolled(SQUARE, [Field(np.ones((2, 2)))], mask))
    assert "not the whole domain" in warning


@pytest.mark.parametrize(("values", "cause"), [([7, 8], "stretched"), (["a", "b"], "real numbers")])
def test_a_data_array_with_useless_coordinates_is_not_refused(values, cause):
    mask = pm.Mask(xr.DataArray([[0, 0], [1, 1]], {"i": values}, ("i", "j")))
    assert holds(mask, SQUARE, [[0.4, 0], [0.6, 0]]) == [False, True]
    assert cause in warnings_of(tolled(SQUARE, [Field(np.ones((2, 2)))], mask))[0]


@pytest.mark.parametrize("domain", [Domain(-180, 180, [0]), Domain(-60, 40)])
@pytest.mark.parametrize("longitudes", [np.arange(0, 360, 10), [330, 340, 350, 0, 10]])
def test_longitudes_across_the_seam(domain, longitudes):
    mask = pm.Mask(xr.DataArray(np.isin(longitudes, [350, 0]), {"lon": longitudes}))
    assert holds(mask, domain, [[-50], [-16], [-14], [-5], [4], [6], [35]]) == [0, 0, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("shades", "changes"),
    [
        (ROOM, {}),
        (255 - ROOM, {"negate": 1}),
        (ROOM, {"resolution": "5e-1", "origin": "[-1, 2, -nan]", "negate": "false", "mode": "scale"}),
        (np.array([[100, 0, 0], [0, 0, 255]]), {"mode": "raw"}),
    ],
)
def test_a_ros_map(tmp_path, shades, changes):
    path = write_ros_map(tmp_path, shades, **changes)
    assert Domain.of(pm.Mask.open(path)) == Domain([-0.75, 2.25], [0.25, 2.75], names=["x", "y"])
    expected = {None: [1, 0, 1, 0], "occupied": [1, 0, 0, 0], "unknown": [0, 0, 1, 0], "free": [0, 1, 0, 1]}
    assert {name: holds(pm.Mask.open(path, name), FLOOR, CENTRES) for name in expected} == expected


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"image": "gone.pgm"}, "gone.pgm does not exist"),
        ({"image": None}, "no ROS map"),
        ({"resolution": None}, "lacks the entry 'resolution'"),
        ({"resolution": "0,05"}, "resolution must be 1 number"),
        ({"resolution": -1}, "positive resolution"),
        ({"origin": [0, 0, 0.3]}, "yaw of 0.3"),
        ({"mode": "binary"}, "trinary, scale, raw"),
        ({"free_thresh": 0.9}, "free_thresh <= occupied_thresh"),
        ({"origin": "[0, 0"}, "damaged"),
    ],
)
def test_a_faulty_ros_map(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        pm.Mask.open(write_ros_map(tmp_path, ROOM, **changes))


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "I;16"])
def test_a_picture_is_upright_and_dark_is_inside(tmp_path, mode):
    image = pytest.importorskip("PIL.Image")
    picture = image.fromarray(ROOM.astype("u1"))
    if mode == "I;16":
        picture = image.fromarray((ROOM * 256 + 300).astype("u2"))
    picture = picture if mode == "I;16" else picture.convert(mode, dither=image.Dither.NONE)
    if mode == "RGBA":
        picture.putpixel((1, 0), (0, 0, 0, 0))
    picture.save(tmp_path / "a.png")
    assert holds(pm.Mask.open(tmp_path / "a.png"), FLOOR, CENTRES) == [True, False, False, False]
    with pytest.raises(InputError, match="Mask.open reads"):
        Field.open(tmp_path / "a.png")


def test_a_geotiff(tmp_path):
    path = write_raster(
        tmp_path / "a.tif", np.uint8([[1, 0, 0], [9, 0, 2]]), (0.5, 0, -1, 0, -0.5, 3), nodata=9
    )
    assert holds(pm.Mask.open(path), FLOOR, CENTRES) == [True, False, True, False]
