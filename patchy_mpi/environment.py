"""What the user may set through environment variables."""

import math
import os

from patchy_mpi.errors import InputError


def positive_variable(name: str, default: float) -> float:
    if not (text := os.environ.get(name)):
        return default
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not number > 0:
        raise InputError(f"the environment variable {name} must be a positive number, got '{text}'")
    return number


def write_timeout() -> float:
    """Seconds without progress after which a parallel write counts as hung."""
    return positive_variable("PATCHY_MPI_WRITE_TIMEOUT", 900.0)


def wants_collective_write() -> bool:
    """Whether ranks are to write through MPI-IO even on one machine."""
    return os.environ.get("PATCHY_MPI_COLLECTIVE_WRITE", "") not in ("", "0")
