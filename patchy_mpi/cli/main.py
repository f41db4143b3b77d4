"""The command's entry point: choosing the subcommand, and turning a failure into one message."""

import argparse
import contextlib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from patchy_mpi.errors import InputError
from patchy_mpi.native.second_signal import ENDING_SIGNALS, ending_on_second_signal, guard
from patchy_mpi.parallel.launcher import launched_rank
from patchy_mpi.reporting import report_once
from patchy_mpi.stopping import STOP_SIGNALS, stopping_on
from patchy_mpi.version import __version__

COMMANDS = {
    "solve": "solve a problem and write the result file",
    "list": "list the built-in problems",
    "info": "describe a result file",
    "plot": "draw a result",
    "path": "write optimal trajectories as CSV or GeoJSON",
    "compare": "print the mean and the largest difference between two results",
    "export": "write a result for ParaView, or as a GeoTIFF",
    "doctor": "check MPI, HDF5 and the compile cache",
}
"""Each has a module `<name>_command` with `add_arguments(parser)` and `run(arguments)`."""
COLLECTIVE = ("solve", "doctor")
"""The other commands run on rank 0 alone."""
DEMONSTRATION = ["solve", "zermelo"]


class Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized"):
            names = [action.option_strings[-1] for action in self._actions if action.option_strings]
            message += f"; the options are {', '.join(names)}"
        raise InputError(message)


def main(words: Sequence[str] | None = None) -> int:
    # Nothing here needs threaded BLAS, and every rank would start a thread per core for it.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        return _dispatch(list(sys.argv[1:] if words is None else words), is_whole_process=words is None)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        return report_once(error, launched_rank())


def _dispatch(words: list[str], is_whole_process: bool) -> int:
    demonstration = not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version"))
    name, *rest = DEMONSTRATION + words if demonstration else words
    if name not in COLLECTIVE or {"-h", "--help"} & set(rest):
        if launched_rank():
            return 0
        if name in ("-h", "--help", "--version"):
            print(__version__ if name == "--version" else _overview())
            return 0
    if name not in COMMANDS:
        hint = f"; to solve it, run: patchy-mpi solve {name}" if name.endswith(".py") else ""
        raise InputError(f"unknown command '{name}'; the commands are {', '.join(COMMANDS)}{hint}")
    with contextlib.ExitStack() as until_done:
        with _imports_kept_for_good() if is_whole_process else contextlib.nullcontext():
            if name == "solve":
                until_done.enter_context(_signals_of_a_solve(is_whole_process))
            command = importlib.import_module(f"patchy_mpi.cli.{name}_command")
        parser = Parser(
            prog=f"patchy-mpi {name}", description=f"{COMMANDS[name][0].upper()}{COMMANDS[name][1:]}."
        )
        parser.set_defaults(demonstration=demonstration)
        command.add_arguments(parser)
        return command.run(parser.parse_args(rest)) or 0


@contextlib.contextmanager
def _signals_of_a_solve(is_whole_process: bool) -> Iterator[None]:
    try:
        with (
            stopping_on((*STOP_SIGNALS, signal.SIGINT), until_exit=is_whole_process),
            ending_on_second_signal(),
        ):
            yield
    finally:
        if is_whole_process:
            guard(ENDING_SIGNALS)  # they are ignored from here on, but finalising MPI can hang too


@contextlib.contextmanager
def _imports_kept_for_good() -> Iterator[None]:
    """Spare the garbage collector its passes over the modules, now and at exit: a tenth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _overview() -> str:
    commands = "\n".join(f"  {name:9}{text}" for name, text in COMMANDS.items())
    return (
        "usage: patchy-mpi [COMMAND] [options]\n\n"
        "Solve Hamilton-Jacobi-Bellman problems, in one process or under mpiexec or srun.\n"
        "With no command, solve zermelo and write zermelo.h5.\n\n"
        f"commands:\n{commands}\n\n"
        "patchy-mpi COMMAND --help lists its options; patchy-mpi --version prints the version.\n"
        "Exit status: 0 done, 2 bad input, 3 not converged, 75 stopped and resumable, 1 anything else."
    )
