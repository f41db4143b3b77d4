"""The CF conventions that turn stored numbers into physical ones: packing, fill values and valid ranges."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array, Bools
from patchy_mpi.errors import InputError

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
LIMITS = ("valid_range", "valid_min", "valid_max")
UNWRITTEN = "unwritten"
"""Not a CF attribute: the number that NetCDF stores where nothing was written, if there is no _FillValue."""


def decode(stored: Array, attributes: Mapping[str, Any], label: str) -> Array:
    """The physical values of `stored`, with NaN where `attributes` mark them as missing."""
    if not attributes:
        return stored
    try:
        values = _unpack(stored, attributes)
        missing = _outside_limits(stored, values, attributes)
    except (TypeError, ValueError) as error:
        raise InputError(f"The attributes of {label} cannot be applied: {dict(attributes)}") from error
    if UNWRITTEN in attributes:
        missing |= stored == attributes[UNWRITTEN]
    return np.where(missing, np.nan, values) if missing.any() else values


def _unpack(stored: Array, attributes: Mapping[str, Any]) -> Array:
    packing = {name: attributes[name] for name in PACKING if name in attributes}
    if not packing:
        return stored
    import xarray

    dataset = xarray.Dataset({"samples": ([f"axis{i}" for i in range(stored.ndim)], stored, packing)})
    with warnings.catch_warnings():
        # Having both _FillValue and missing_value draws a warning, though both are masked as intended.
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        return xarray.decode_cf(dataset)["samples"].values


def _outside_limits(stored: Array, values: Array, attributes: Mapping[str, Any]) -> Bools:
    low, high = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    unsigned = stored.dtype.kind == "i" and attributes.get("_Unsigned") == "true"
    outside = np.zeros(stored.shape, bool)
    for given, beyond in ((low, np.less), (high, np.greater)):
        if given is None:
            continue
        limit = np.asarray(given)
        if stored.dtype.kind == "f":
            outside |= beyond(stored, limit.astype(stored.dtype))
        elif limit.dtype.kind == "f":
            # CF wants limits in stored units, but float limits on packed integers are physical in practice.
            outside |= beyond(values, limit)
        elif unsigned:
            twin = f"u{stored.itemsize}"
            outside |= beyond(stored.astype(twin), limit.astype(twin))
        else:
            outside |= beyond(stored, limit)
    return outside
