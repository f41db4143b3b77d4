"""What tells a field from another, and what must not."""

import os
import shutil

import numpy as np
import xarray as xr

import patchy_mpi as pm
from gridded import (
    SQUARE,
    SURFACE,
    noise,
    tolled,
)
from patchy_mpi.problem.fields import sampling as field_sampling
from patchy_mpi.problem.fields.field import Field, field_digest
from patchy_mpi.problem.placements import undigested


def test_a_copied_and_touched_file_keeps_it(currents):
    copy = shutil.copy(currents, currents.with_name("copy.nc"))
    os.utime(copy, (1, 1))
    assert field_digest(Field.open(copy, "u", **SURFACE)) == field_digest(
        Field.open(currents, "u", **SURFACE)
    )


def test_selection_and_placing_change_it(currents):
    changes = [{}, {"select": {"time": 1, "depth": 0}}, {"axes": ("Y", "X")}, {"along": [1, 0]}]
    changes += [{"coords": [range(9), range(5)]}, {"coords": [range(9), None]}]
    digests = {field_digest(Field.open(currents, "u", **SURFACE | change)) for change in changes}
    assert len(digests) == len(changes)


def test_every_sample_counts(monkeypatch):
    monkeypatch.setattr(field_sampling, "DIGEST_TILE", 6)
    assert len({field_digest(Field(one.reshape(5, 7))) for one in np.eye(36, 35)}) == 36


def test_what_the_first_release_ignored_is_kept_out_of_the_digests():
    """Or `load` would refuse its results. It is reported beside them, so that a change is still seen."""
    data, x = noise(5, 5), np.linspace(0, 1, 5)

    def parts(values):
        field = Field(xr.DataArray(data, {"east": ("i", values)}, ("i", "j")))
        mask = pm.Mask(xr.DataArray(data > 0.5, {"i": values}, ("i", "j")))
        problem = tolled(SQUARE, [field], pm.Ball([0, 0], 0.1), obstacles=mask)
        return field_digest(field), repr(mask._data()), repr(undigested(problem))

    plain = field_digest(Field(data)), repr(((data > 0.5), None)), "[]"
    assert parts(x) == plain
    assert parts(x[::-1])[:2] == parts(x**2)[:2] == plain[:2]
    assert len({parts(values)[2] for values in (x, x[::-1], x**2)}) == 3
