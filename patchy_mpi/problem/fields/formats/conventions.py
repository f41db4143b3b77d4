"""Finding a variable and its coordinates by the CF conventions, in what an xarray back end lists."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from patchy_mpi.problem.fields.encoding import file_attributes
from patchy_mpi.problem.fields.formats.access import choose, referred_to
from patchy_mpi.problem.fields.labelled import described
from patchy_mpi.problem.fields.variables import Key, Variable, require_real


def chosen_key(file: Path, name: str | None, arrays: Mapping[str, Any]) -> str:
    """`arrays` holds undecoded xarray Variables by their path, such as "ocean/u"."""
    auxiliary = {array.dims[0] for key, array in arrays.items() if array.dims == (key.rpartition("/")[2],)}
    auxiliary.update(referred_to(array.attrs for array in arrays.values()))
    return choose(file, name, arrays, auxiliary)


def variable_at(
    file: Path, key: str, arrays: Mapping[str, Any], read: Callable[[Key], Any], default_fill: Any = None
) -> Variable:
    array, label = arrays[key], f"{key!r} in {file.name}"
    require_real(array.dtype, f"The samples of {label}")
    groups, coordinates = key.split("/")[:-1], {}
    for name in (*array.dims, *referred_to([array.attrs])):
        # A coordinate is looked for in the variable's own group, and then in those that enclose it.
        paths = ["/".join([*groups[:depth], name.lstrip("/")]) for depth in range(len(groups), -1, -1)]
        found = next((arrays[path] for path in paths if path in arrays), None)
        if found is not None and (name not in array.dims or found.dims == (name,)):
            coordinates[name.rpartition("/")[2]] = found
    return described(label, array, coordinates, read, file_attributes(array.dtype, array.attrs, default_fill))
