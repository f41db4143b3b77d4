"""From stored numbers to physical ones. xarray unpacks and masks; the rest is what it leaves out."""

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
ROUNDED = "rounded"
"""Not a CF attribute: markers of missing data that equal the stored ones only in single precision."""


def file_attributes(dtype: np.dtype[Any], given: Mapping[str, Any], default_fill: Any) -> dict[str, Any]:
    """What `decode` needs of a variable's attributes. `default_fill` is what its unwritten samples hold."""
    attributes = {name: given[name] for name in PACKING + LIMITS if name in given}
    if default_fill is not None and not attributes.keys() & {"_FillValue", "_Unsigned"}:
        attributes[UNWRITTEN] = dtype.type(default_fill)
    return attributes | rounded_markers(dtype, attributes)


def rounded_markers(dtype: np.dtype[Any], attributes: Mapping[str, Any]) -> dict[str, Array]:
    """Writers often give -999.9 or 1e20 in one precision and the samples in another."""
    rounded = []
    for name in ("missing_value", "_FillValue") if dtype.kind == "f" else ():
        markers = np.ravel(attributes.get(name, []))
        if markers.dtype.kind == "f" and markers.itemsize != dtype.itemsize:
            with np.errstate(over="ignore"):
                # A marker such as -9999 is the same in both precisions, and xarray finds it.
                rounded += [np.float32(m) for m in markers if float(np.float32(m)) != float(str(m))]
    finite = [marker for marker in rounded if np.isfinite(marker)]
    return {ROUNDED: np.array(finite)} if finite else {}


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
    if ROUNDED in attributes:
        with np.errstate(over="ignore"):
            missing |= np.isin(stored.astype(np.float32), attributes[ROUNDED])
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
