"""Machine code on disk, keyed by all that shaped it, and loaded without numba."""

import contextlib
import fcntl
import functools
import gc
import hashlib
import importlib.util
import json
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from patchy_mpi.errors import InputError, PatchyError
from patchy_mpi.native.cache_folders import cache_folder, is_private, readable_folders, refusals
from patchy_mpi.native.loading import Function
from patchy_mpi.native.target import ObjectCode, processor
from patchy_mpi.reporting import say

NEWEST_TESTED_NUMBA = (0, 68)
"""A failure to compile is our bug up to this release. On a later one, numba's internals have changed."""
SETTINGS_WITHOUT_EFFECT = re.compile("THREAD|CACHE|CUDA|COLOR|WARNINGS|DISABLE_JIT")
"""Numba's variables that shape none of our code. They often differ between login and compute nodes."""
LOCK_SECONDS = 180.0
"""How long to wait for another process's build. That process may be suspended, or its lock stale."""


_known: dict[str, ObjectCode] = {}
_loading = threading.RLock()
compiled: list[str] = []
"""The names of the functions that this process had to compile."""


def load_function(name: str, description: str, build: Callable[[], ObjectCode]) -> Function:
    """For code without parameters."""
    return Function(cached_code(name, description, build))


def cached_code(name: str, description: str | None, build: Callable[[], ObjectCode]) -> ObjectCode:
    """The code that `description` determines, built only if no process has done so before.

    Without a description nothing is reused.
    """
    with _loading:
        if description is None:
            return _built(name, build)
        facts = repr((_toolchain(), _settings(), description))
        key = f"{name}-{hashlib.sha256(facts.encode()).hexdigest()[:32]}"
        code = _known.get(key) or next(
            filter(None, (_read(folder, key) for folder in readable_folders())), None
        )
        if code is None:
            folder = cache_folder()
            code = _read(folder, key)
        if code is None:
            with _only_builder(folder, key):
                code = _read(folder, key)
                if code is None:
                    code = _built(name, build)
                    _write(folder, key, code)
        if code.portable:
            _known[key] = code
        return code


def _built(name: str, build: Callable[[], ObjectCode]) -> ObjectCode:
    import numba

    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but the solver runs only as machine code: unset it. To debug a "
            "function, call it yourself, or put print() in it"
        )
    for refusal in () if compiled else refusals():
        say(f"warning: {refusal}")
    compiled.append(name)
    try:
        with _without_collection():
            return build()
    except (ImportError, AttributeError, TypeError, ValueError, numba.core.errors.NumbaError) as error:
        if isinstance(error, PatchyError) or numba.version_info.short <= NEWEST_TESTED_NUMBA:
            raise
        newest = ".".join(map(str, NEWEST_TESTED_NUMBA))
        raise PatchyError(
            f"numba {numba.__version__} cannot compile {name} ({type(error).__name__}: "
            f"{str(error).partition(chr(10))[0]}): upgrade patchy_mpi, or pip install 'numba=={newest}.*'"
        ) from error


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Numba makes millions of objects that live on, and the garbage collector would keep going over them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def _toolchain() -> str:
    numba = importlib.util.find_spec("numba")
    versions = Path(numba.origin).parent.glob("_version.py") if numba and numba.origin else ()
    others = (sys.version_info[:2], np.__version__, llvmlite.__version__, processor())
    return repr(([path.read_bytes() for path in versions], others))


def _settings() -> tuple[dict[str, str], bytes]:
    """Those of numba's settings that may shape code, from wherever it takes them."""
    variables = {
        name: value
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and not SETTINGS_WITHOUT_EFFECT.search(name)
    }
    try:
        file = Path(".numba_config.yaml").read_bytes()
    except OSError:
        file = b""
    # The one that programs commonly assign to. Without numba loaded, nothing can have.
    checks = getattr(sys.modules.get("numba.core.config"), "BOUNDSCHECK", None)
    if checks is not None and not file:
        variables["NUMBA_BOUNDSCHECK"] = str(int(checks))
    return variables, file


@contextlib.contextmanager
def _only_builder(folder: Path | None, key: str) -> Iterator[None]:
    """Sleep while another process builds `key`. Where locks do not work, both build it, which is safe."""
    with contextlib.ExitStack() as stack:
        if folder is not None:
            with contextlib.suppress(OSError):
                lock = stack.enter_context(open(folder / f"{key}.lock", "a"))
                stack.callback(_remove, folder / f"{key}.lock")
                _wait_for(lock)
        yield


def _wait_for(lock: Any) -> None:
    deadline = time.monotonic() + LOCK_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.05)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _read(folder: Path | None, key: str) -> ObjectCode | None:
    if folder is None:
        return None
    try:
        with open(folder / f"{key}.bin", "rb") as file:
            if not is_private(os.fstat(file.fileno())):
                return None
            checksum, body = file.read().split(b"\n", 1)
    except (OSError, ValueError):
        return None
    if hashlib.sha256(body).hexdigest().encode() != checksum:
        return None
    header, machine_code = body.split(b"\n", 1)
    imports, environments = json.loads(header)
    return ObjectCode(machine_code, tuple(imports), environments=bytes.fromhex(environments))


def _write(folder: Path | None, key: str, code: ObjectCode) -> None:
    if folder is None or not code.portable:
        return
    body = json.dumps([code.imports, code.environments.hex()]).encode() + b"\n" + code.machine_code
    draft = folder / f"{key}.{os.urandom(6).hex()}.tmp"
    with contextlib.suppress(OSError):
        try:
            draft.touch(mode=0o644)
            draft.write_bytes(hashlib.sha256(body).hexdigest().encode() + b"\n" + body)
            draft.replace(folder / f"{key}.bin")
        finally:
            draft.unlink(missing_ok=True)
