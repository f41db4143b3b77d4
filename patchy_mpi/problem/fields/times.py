"""Dates and durations among a file's coordinates, as numbers in the user's unit."""

import dataclasses
from typing import Any

import numpy as np

from patchy_mpi.arrays import Floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.selection import Selection
from patchy_mpi.problem.fields.variables import Label, is_real

SECONDS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanosecond",
        1e-6: "us microsecond",
        1e-3: "ms millisecond",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hr hour",
        86_400.0: "d day",
    }.items()
    for name in names.split()
}
"""Months and years are left out, since their lengths vary."""


def in_time_unit(selection: Selection, unit: Any, coords: Any, owner: str) -> Selection:
    """With the coordinates of its time axis counted in `unit` from the earliest. As it is, without a unit."""
    if unit is None:
        return selection
    if (seconds := _seconds_in(unit)) is None:
        raise InputError(f"{owner} time_unit must be one of 'ms', 's', 'min', 'h' and 'd'; got {unit!r}")
    if coords is not None:
        raise InputError(f"{owner} takes time_unit or coords, not both: coords replace the data's own times")
    variable, labels, axes = selection.variable, [], set()
    for label in variable.labels:
        if label.dimension in selection.kept and (elapsed := _elapsed_seconds(label)) is not None:
            label = dataclasses.replace(label, values=elapsed / seconds, attributes={"units": unit})
            axes.add(label.dimension)
        labels.append(label)
    if len(axes) != 1:
        raise InputError(
            f"time_unit needs one axis of dates, or with units like 'hours since 2016-02-01', but "
            f"{variable.label} has {len(axes) or 'none'} among ({selection}); give coords= instead"
        )
    return dataclasses.replace(selection, variable=dataclasses.replace(variable, labels=tuple(labels)))


def _seconds_in(unit: Any) -> float | None:
    name = unit.strip().casefold() if isinstance(unit, str) else ""
    return SECONDS.get(name) or (SECONDS.get(name.removesuffix("s")) if len(name) > 2 else None)


def _elapsed_seconds(label: Label) -> Floats | None:
    values = label.values
    if values.dtype.kind in "mM":
        return (values - values.min()) / np.timedelta64(1, "s")
    if values.dtype == object and all(hasattr(date, "timetuple") for date in values):  # a model's calendar
        return np.array([elapsed.total_seconds() for elapsed in values - values.min()])
    seconds = _seconds_in(str(label.attributes.get("units", "")).casefold().partition(" since ")[0])
    return (values - values.min()).astype(np.float64) * seconds if seconds and is_real(values.dtype) else None
