"""Fields from arrays of every kind, and the messages for wrong ones."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from gridded import (
    SQUARE,
    SURFACE,
    noise,
    own_domain,
    sample,
)
from patchy_mpi.errors import InputError
from patchy_mpi.problem.domain import Domain
from patchy_mpi.problem.fields.field import Field, check_field, field_digest


@pytest.mark.parametrize(
    "disguise",
    [
        np.asfortranarray,
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a.astype(">f8"),
        lambda a: a.astype(">i2"),
        lambda a: a.astype("u1"),
        lambda a: a.astype("f4"),
        np.ma.masked_invalid,
        lambda a: np.broadcast_to(a, a.shape),
        np.ndarray.tolist,
        xr.DataArray,
    ],
)
def test_any_layout_equals_clean_input(disguise):
    data, coords = np.floor(noise(5, 4) * 200), [np.arange(5.0), np.array([9.0, 4, 1, 0])]
    clean, odd = Field(data, coords), Field(disguise(data), [disguise(own) for own in coords])
    assert_array_equal(sample(odd, own_domain(odd)), sample(clean, own_domain(clean)))
    assert field_digest(odd) == field_digest(clean)


def test_properties_are_read_only_and_the_input_is_copied():
    data, x = np.ones((3, 2)), np.array([2.0, 1, 0])
    field = Field(data, [x, [0, 5]])
    data[:], x[:] = 7, 7
    assert (field.shape, field.lo, field.hi) == ((3, 2), (0, 0), (2, 5))
    assert (sample(field, SQUARE) == 1).all()
    assert not field.coords[0].flags.writeable
    assert {name for name in dir(field) if name[0] != "_"} == {"open", "coords", "shape", "lo", "hi"}
    with pytest.raises(AttributeError):
        field.lo = (1, 1)


@pytest.mark.parametrize("decoded", [True, False])
def test_a_data_array_equals_its_file(currents, decoded):
    with xr.open_dataset(currents, mask_and_scale=decoded) as dataset:
        field = Field(dataset["u"], **SURFACE)
        assert field_digest(field) == field_digest(Field.open(currents, "u", **SURFACE))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Field(np.ones((47, 31)), [range(31), range(47)]), "47 x 31.*31 x 47"),
        (lambda: Field(np.ones((3, 3)), [range(3)]), "one coordinate array per axis"),
        (lambda: Field(np.ones((3, 3)), np.meshgrid(range(3), range(3))), "1-D"),
        (lambda: Field(np.ones((3, 3)), {"x": range(3), "y": range(3)}), "list of one array per axis"),
        (lambda: Field(np.ones(4), [0, 1, 1, 1]), "repeat 1 too often"),
        (lambda: Field(np.ones(5), [0, 1, 3, 2, 4]), r"3 \(entry 2\) is followed by 2"),
        (lambda: Field(np.ones(3), [0, np.nan, 2]), "finite"),
        (lambda: Field(np.ones(2), np.array([0, 1], "M8[s]")), "real numbers"),
        (lambda: Field(np.ones((1, 3))), "2 samples"),
        (lambda: Field(3.0), "single number"),
        (lambda: Field([[1, 2], [3]]), "real numbers"),
        (lambda: Field(np.ones(3, complex)), "real numbers"),
        (lambda: Field("speed.npy"), "Field.open"),
        (lambda: Field(xr.Dataset({"u": ("x", [1, 2])})), "one variable of a Dataset: u"),
        (lambda: Field(np.ones((3, 3)), along=[0, 0]), "along"),
        (lambda: Field(np.ones((3, 3)), along=[0]), "along"),
        (lambda: Field(np.ones(3), along=[-1]), "along"),
        (lambda: Field(np.ones(3)).lo, "lacks coordinates"),
        (lambda: check_field(Field(np.ones(3), along=[2]), SQUARE, 0), "axes are 0 to 1"),
        (lambda: check_field(Field(np.ones((2, 2, 2))), SQUARE, 0), "3 dimensions.*domain has 2"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_coverage_gives_both_extents():
    with pytest.raises(InputError, match=r"fields\[3\].*\[0, 1\] x \[0, 0.999\].*\[0, 1\] x \[0, 1\].*x2"):
        check_field(Field(np.ones((2, 2)), [[0, 1], [0, 0.999]]), SQUARE, 3)


def test_coverage_tolerates_round_off_only():
    x = np.linspace(0.1, 0.7, 7).astype("f4")
    for coords in (x, x.astype("f8")):
        check_field(Field(np.ones(7), coords), Domain(0.1, 0.7), 0)
    with pytest.raises(InputError, match="does not cover"):
        check_field(Field(np.ones(7), 5e6 + np.arange(7)), Domain(5e6, 5e6 + 6.1), 0)
