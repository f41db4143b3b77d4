"""The command's entry point: choosing the subcommand, and turning a failure into one message."""

import argparse
import contextlib
import importlib
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from typing import Any, NoReturn

from patchy_mpi.errors import InputError, PatchyError
from patchy_mpi.parallel.launcher import launched_rank
from patchy_mpi.stopping import STOP_SIGNALS, stopping_on
from patchy_mpi.version import __version__

COMMANDS = {
    "solve": "solve a problem and write the result file",
    "list": "list the built-in problems",
    "info": "describe a result file",
    "plot": "draw a result",
    "path": "write optimal trajectories as CSV",
    "compare": "print the mean and the largest difference between two results",
    "export": "write a result for ParaView",
    "doctor": "check MPI, HDF5 and the compile cache",
}
"""Each has a module `<name>_command` with `add_arguments(parser)` and `run(arguments)`."""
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
    words = list(sys.argv[1:] if words is None else words)
    # Nothing here needs threaded BLAS, and every rank would start a thread per core for it.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        return _dispatch(words)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        if launched_rank() == 0:
            return report(error)
        time.sleep(0.5)  # a launcher may kill rank 0, before it has spoken, once another rank fails
        return exit_status(error)


def _dispatch(words: list[str]) -> int:
    demonstration = not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version"))
    name, *rest = DEMONSTRATION + words if demonstration else words
    if name != "solve" or {"-h", "--help"} & set(rest):
        if launched_rank():
            return 0
        if name in ("-h", "--help", "--version"):
            print(__version__ if name == "--version" else _overview())
            return 0
    if name not in COMMANDS:
        hint = f"; to solve it, run: patchy-mpi solve {name}" if name.endswith(".py") else ""
        raise InputError(f"unknown command '{name}'; the commands are {', '.join(COMMANDS)}{hint}")
    with stopping_on((*STOP_SIGNALS, signal.SIGINT)) if name == "solve" else contextlib.nullcontext():
        command = importlib.import_module(f"patchy_mpi.cli.{name}_command")
        parser = Parser(prog=f"patchy-mpi {name}", description=COMMANDS[name].capitalize() + ".")
        parser.set_defaults(demonstration=demonstration)
        command.add_arguments(parser)
        return command.run(parser.parse_args(rest)) or 0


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


def exit_status(error: BaseException) -> int:
    return error.exit_status if isinstance(error, PatchyError) else 1


def report(error: BaseException) -> int:
    """Print the one message for `error`, and return its exit status."""
    if isinstance(error, PatchyError | OSError):
        message = str(error)
    elif isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, MemoryError):
        message = f"out of memory ({error}); use more nodes or a smaller grid"
    else:
        traceback.print_exception(error)
        message = f"unexpected {type(error).__name__}: {error}"
    print(
        f"patchy-mpi: {'' if exit_status(error) == 75 else 'error: '}{message}", file=sys.stderr, flush=True
    )
    return exit_status(error)
