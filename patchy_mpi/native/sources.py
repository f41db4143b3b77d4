"""Which of the package's source files shape a module's machine code, found without importing it."""

import functools
import hashlib
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
IMPORT = re.compile(r"^ *from (patchy_mpi[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _read(module: str) -> tuple[str, tuple[str, ...]]:
    """A module's text, and the modules of the package that it imports."""
    text, imported = _path(module).read_text(encoding="utf-8"), []
    for home, names in IMPORT.findall(text):
        is_folder = not _path(home).exists()
        imported += (
            [f"{home}.{name}" for name in re.findall(r"(\w+)(?: as \w+)?", names)] if is_folder else [home]
        )
    return text, tuple(imported)


def _path(module: str) -> Path:
    return Path(ROOT, module.replace(".", "/") + ".py")


def reached_from(*modules: str) -> list[str]:
    """`modules`, and all of the package that they import, directly or not."""
    found, waiting = set(), list(modules)
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _read(module)[1]
    return sorted(found)


@functools.cache
def source_digest(*modules: str) -> str:
    return hashlib.sha256("\0".join(_read(name)[0] for name in reached_from(*modules)).encode()).hexdigest()
