"""Finding out whether this process is one of several, and loading MPI only then."""

import os
import sys
from typing import Any

from patchy_mpi.errors import InputError

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
"""Never SLURM_NTASKS: a batch script has it too, and may well start a single process."""
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")


def launched_size() -> int | None:
    """How many processes the launcher says that it started."""
    return next(
        (int(os.environ[name]) for name in SIZE_VARIABLES if os.environ.get(name, "").isdigit()), None
    )


def launched_rank() -> int:
    return next((int(os.environ[name]) for name in RANK_VARIABLES if os.environ.get(name, "").isdigit()), 0)


def load_mpi() -> Any:
    # Without it MPICH spins while it waits, and starves ranks that share a core.
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}): load your site's MPI module, "
            "install the `mpich` extra, or run one process without a launcher"
        ) from None
    return MPI


def world() -> Any:
    """The communicator of all launched processes, or None for a lone process."""
    size = launched_size()
    unsized_launcher = size is None and any(name in os.environ for name in RANK_VARIABLES[:-1])
    if (size or 1) == 1 and not unsized_launcher and "mpi4py.MPI" not in sys.modules:
        return None
    mpi = load_mpi()
    if (size or 1) > 1 and mpi.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher started {size} processes, but each is alone in {mpi.get_vendor()[0]}: the launcher "
            "does not match the MPI library. Use that library's own mpiexec, or srun --mpi=pmi2 (MPICH) or "
            "--mpi=pmix (Open MPI)"
        )
    return mpi.COMM_WORLD
