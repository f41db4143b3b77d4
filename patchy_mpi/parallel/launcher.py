"""Finding out whether this process is one of several, and loading MPI only then."""

import os
import re
import sys
import warnings
from typing import Any

from patchy_mpi.errors import InputError

LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
"""Each launcher's size and rank variables. Never SLURM_NTASKS: a batch script's lone process has it too."""
UNSIZED_RANKS = ("PMI_RANK", "PMIX_RANK", "PALS_RANKID")
MATCHING_LAUNCHER = "Use that library's own mpiexec, or srun --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI)"


def _number(name: str) -> int | None:
    return int(os.environ[name]) if os.environ.get(name, "").isdigit() else None


def _is_launched_by_port() -> bool:
    """Then only MPI knows the size. Any SLURM variables count the launcher's proxies, not the ranks."""
    return "PMI_PORT" in os.environ and _number("PMI_ID") is not None and _number("PMI_SIZE") is None


def launched_size() -> int | None:
    """How many processes the launcher says that it started."""
    if _is_launched_by_port():
        return None
    return next((size for name in LAUNCHERS if (size := _number(name)) is not None), None)


def launched_rank() -> int:
    if _is_launched_by_port():
        return int(os.environ["PMI_ID"])
    names = [rank for size, rank in LAUNCHERS.items() if _number(size) is not None] or UNSIZED_RANKS
    return next((rank for name in names if (rank := _number(name)) is not None), 0)


def load_library() -> Any:
    """mpi4py's MPI module, perhaps not yet initialised."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"]
    # MPICH spins while it waits, which starves ranks that share a core. Yielding triples a write otherwise.
    if (_number("MPI_LOCALNRANKS") or 1) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}): load your site's MPI module, "
            "install the `mpich` extra, or run one process without a launcher"
        ) from None
    return MPI


def load_mpi() -> Any:
    mpi = load_library()
    if not mpi.Is_initialized():
        if _would_abort(mpi):
            raise _mismatch(mpi)
        mpi.Init_thread()
    return mpi


def world() -> Any:
    """The communicator of all launched processes, or None for a lone process."""
    size = launched_size()
    unsized_launcher = _is_launched_by_port() or (size is None and bool(os.environ.keys() & UNSIZED_RANKS))
    if (size or 1) == 1 and not unsized_launcher and not _is_running():
        return None
    mpi = load_mpi()
    if (size or 1) > 1 and mpi.COMM_WORLD.size == 1:
        raise _mismatch(mpi)
    return mpi.COMM_WORLD


def _is_running() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()


def _would_abort(mpi: Any) -> bool:
    """The mismatches on which MPI_Init kills the process, before anything could be explained."""
    offers_pmix, offers_pmi = "PMIX_RANK" in os.environ, bool({"PMI_FD", "PMI_PORT"} & set(os.environ))
    if mpi.get_vendor()[0] == "Open MPI":
        bare_srun = (_number("SLURM_STEP_NUM_TASKS") or 1) > 1 and "OMPI_COMM_WORLD_SIZE" not in os.environ
        return bare_srun and not offers_pmix and not offers_pmi and "PMI_RANK" not in os.environ
    build = re.search("^MPICH configure:.*--with-pm=hydra.*", mpi.Get_library_version(), re.MULTILINE)
    return build is not None and "pmix" not in build[0] and offers_pmix and not offers_pmi


def _mismatch(mpi: Any) -> InputError:
    return InputError(
        f"the launcher does not match the MPI library: its processes cannot find each other through "
        f"{mpi.get_vendor()[0]}. {MATCHING_LAUNCHER}"
    )
