"""What all readers share: their messages, their optional libraries, and the choice of a variable."""

import importlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from patchy_mpi.errors import InputError

REFERENCES = ("bounds", "coordinates", "grid_mapping")
"""Attributes that name the variables which describe another one."""


@contextmanager
def reading(file: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(f"The data file {file} does not exist") from error
    except (IsADirectoryError, NotADirectoryError, PermissionError, BlockingIOError) as error:
        raise InputError(f"The data file {file} cannot be opened: {error.strerror}") from error
    except Exception as error:  # each library has exceptions of its own
        detail = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"The data file {file} is truncated, damaged or unreadable: {detail}") from error


def optional(module: str, extra: str, purpose: str) -> Any:
    """A library that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # the latter if its compiled part is absent
        raise InputError(f"{purpose} needs {module}: pip install 'patchy-mpi[{extra}]'") from error


def as_text(content: bytes) -> str:
    """By its byte-order mark, or else as UTF-8. Other encodings only garble what is not ASCII."""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def choose(file: Path, name: str | None, arrays: Mapping[str, Any], auxiliary: set[str]) -> str:
    """The key in `arrays` that the user named, or else the only one that holds data."""
    if isinstance(name, str) and name.lstrip("/") in arrays:
        return name.lstrip("/")
    shaped = [key for key, array in arrays.items() if array.shape]
    choices = [key for key in shaped if key.rpartition("/")[2] not in auxiliary] or shaped
    if name is None and len(choices) == 1:
        return choices[0]
    fault = "needs variable=" if name is None else f"has no variable {name!r}"
    raise InputError(f"The data file {file} {fault}; its variables are: {', '.join(choices) or 'none'}")


def require_no_name(file: Path, name: str | None) -> None:
    if name is not None:
        raise InputError(f"The data file {file} holds one unnamed array; leave out variable={name!r}")


def referred_to(attributes: Iterable[Mapping[str, Any]]) -> list[str]:
    texts = (str(own[key]) for own in attributes for key in REFERENCES if key in own)
    return [name.rstrip(":") for text in texts for name in text.split()]


def require_shape(file: Path, now: tuple[int, ...], shape: tuple[int, ...]) -> None:
    # A record dimension may grow while a model writes, which leaves the earlier records as they were.
    if now[1:] != shape[1:] or now[:1] < shape[:1]:
        raise InputError(f"The data file {file} changed after opening: shape {shape} is now {now}")
