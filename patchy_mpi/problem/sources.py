"""Finding a problem by its built-in name or in a .py file, and filling in its parameters."""

import dataclasses
import inspect
import os
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from patchy_mpi.errors import InputError
from patchy_mpi.problem.builtin import BUILTIN
from patchy_mpi.problem.definition import Problem

ProblemSource = Problem | str | os.PathLike[str]


def find_problem(source: ProblemSource, parameters: Mapping[str, Any] | None = None) -> Problem:
    """The problem that `source` is or names. A file's code is run."""
    if isinstance(source, Problem) or callable(source):
        return _made(source, "the problem", parameters or {})
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a Problem, a built-in name or a .py file, got {source!r:.60}")
    if isinstance(source, str) and source in BUILTIN:
        return dataclasses.replace(_made(BUILTIN[source], source, parameters or {}), name=source)
    path = Path(source)
    if not path.is_file():
        if path.suffix == ".py":
            raise InputError(f"there is no problem file {path}")
        raise InputError(f"unknown problem '{source}': give a .py file or one of {', '.join(BUILTIN)}")
    try:
        problem = _made(_defined_in(path), str(path), parameters or {})
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
    return problem if problem.name else dataclasses.replace(problem, name=path.stem)


def _defined_in(path: Path) -> Any:
    module = types.ModuleType("patchy_mpi_problem")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)
    # Bytecode files are trusted by size and whole seconds, so a quick edit could go unseen: make none.
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(_source_text(path), str(path), "exec"), vars(module))
    finally:
        sys.dont_write_bytecode = wrote_bytecode
    if not hasattr(module, "problem"):
        raise InputError(f"{path} must define `problem`: a Problem, or a function that returns one")
    return module.problem


def _source_text(path: Path) -> str | bytes:
    """Python reads UTF-8 and declared encodings by itself, but not the UTF-16 that Windows tools save."""
    content = path.read_bytes()
    return content.decode("utf-16") if content[:2] in (b"\xff\xfe", b"\xfe\xff") else content


def _made(definition: Any, label: str, parameters: Mapping[str, Any]) -> Problem:
    accepted = inspect.signature(definition).parameters if callable(definition) else {}
    named = {name: p for name, p in accepted.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    unknown = [name for name in parameters if name not in named]
    if unknown and not any(p.kind == p.VAR_KEYWORD for p in accepted.values()):
        raise InputError(f"{label} has no parameter '{unknown[0]}'; it has {', '.join(named) or 'none'}")
    for name, parameter in named.items():
        if name not in parameters and parameter.default is parameter.empty:
            raise InputError(f"{label} needs the parameter '{name}': add --set {name}=VALUE")
        if isinstance(parameters.get(name), str) and type(parameter.default) in (int, float, bool):
            example = f"{name}={parameter.default}"
            raise InputError(f"{label} takes a value like {example}, got '{parameters[name]}'")
    problem = definition(**parameters) if callable(definition) else definition
    if not isinstance(problem, Problem):
        raise InputError(f"`problem` in {label} must be or return a Problem, got {type(problem).__name__}")
    return problem


def origin_of(source: ProblemSource, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    """Where a problem came from, for the result file."""
    builtin = isinstance(source, str) and source in BUILTIN
    file = os.fspath(source) if isinstance(source, str | os.PathLike) and not builtin else None
    return {"builtin": source if builtin else None, "file": file, "parameters": dict(parameters or {})}
