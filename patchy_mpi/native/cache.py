"""Machine code on disk, keyed by all that shaped it, and loaded without numba."""

import contextlib
import ctypes
import fcntl
import functools
import hashlib
import importlib.util
import json
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from patchy_mpi.native.target import ENTRY, ObjectCode, processor, target_machine

LOCK_SECONDS = 180.0
"""How long to wait for another process's build. That process may be suspended, or its lock stale."""


class Function:
    """A loaded function with numba's calling convention: a status, then a result and an exception slot."""

    def __init__(self, code: ObjectCode) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        _resolve(code.imports)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.machine_code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(ENTRY)

    def __call__(self, *words: int) -> int | None:
        """The integer result, or None if the function raised. Other threads run meanwhile."""
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        call = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * (2 + len(words)))(self.address)
        return None if call(ctypes.addressof(result), ctypes.addressof(exception), *words) else result.value


_loaded: dict[str, Function] = {}
_loading = threading.RLock()
compiled: list[str] = []
"""The names of the functions that this process had to compile."""


def load_function(name: str, description: str | None, build: Callable[[], ObjectCode]) -> Function:
    """The function that `description` determines, built only if no process has done so before.

    Without a description nothing is reused.
    """
    if description is None:
        compiled.append(name)
        return Function(build())
    key = f"{name}-{hashlib.sha256((_toolchain() + description).encode()).hexdigest()[:32]}"
    with _loading:
        if key not in _loaded:
            code = next(filter(None, (_read(folder, key) for folder in _chosen_folders())), None)
            if code is None:
                folder = cache_folder()
                code = _read(folder, key)
            if code is None:
                with _only_builder(folder, key):
                    code = _read(folder, key)
                    if code is None:
                        compiled.append(name)
                        code = build()
                        _write(folder, key, code)
            if not code.portable:
                return Function(code)
            _loaded[key] = Function(code)
        return _loaded[key]


def _chosen_folders() -> list[Path]:
    """These are read even if they are read-only, so that a cache can be shipped in a container."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    choices = (os.path.expanduser(os.environ.get("PATCHY_MPI_CACHE", "")), os.path.join(home, "patchy_mpi"))
    usable = [Path(choice) for choice in choices if choice and not choice.startswith("~")]
    return usable[:1] if usable and _is_writable(usable[0]) else usable


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.path.isdir(folder) and os.access(folder, os.W_OK)


def cache_folder() -> Path | None:
    """The first writable of $PATCHY_MPI_CACHE, the user's cache folder and a private temporary one."""
    for folder in filter(_is_writable, _chosen_folders()):
        return folder
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"patchy_mpi-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code that we run: never trust a folder that someone else can write to.
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return private
    return None


@functools.cache
def _toolchain() -> str:
    numba = importlib.util.find_spec("numba")
    versions = Path(numba.origin).parent.glob("_version.py") if numba and numba.origin else ()
    return repr(([path.read_bytes() for path in versions], llvmlite.__version__, processor()))


def _resolve(symbols: tuple[str, ...]) -> None:
    """LLVM aborts the process on a missing symbol, so find each one first."""
    missing = [name for name in symbols if not hasattr(ctypes.pythonapi, name)]
    if missing:
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
        missing = [name for name in missing if not llvm.address_of_symbol(name)]
    if missing:
        raise OSError(f"compiled code needs functions that are not loaded: {', '.join(missing)}")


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
        checksum, body = (folder / f"{key}.bin").read_bytes().split(b"\n", 1)
    except (OSError, ValueError):
        return None
    if hashlib.sha256(body).hexdigest().encode() != checksum:
        return None
    imports, machine_code = body.split(b"\n", 1)
    return ObjectCode(machine_code, tuple(json.loads(imports)))


def _write(folder: Path | None, key: str, code: ObjectCode) -> None:
    if folder is None or not code.portable:
        return
    body = json.dumps(code.imports).encode() + b"\n" + code.machine_code
    draft = folder / f"{key}.{os.urandom(6).hex()}.tmp"
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(body).hexdigest().encode() + b"\n" + body)
            draft.replace(folder / f"{key}.bin")
        finally:
            draft.unlink(missing_ok=True)
