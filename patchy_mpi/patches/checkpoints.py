"""Saving each patch's state beside the result file, with no word to other ranks."""

import contextlib
import json
import os
import shutil
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.errors import InputError
from patchy_mpi.native.references import Digest
from patchy_mpi.patches.patch import Patch
from patchy_mpi.version import __version__

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


def folder_for(output: str) -> Path:
    return Path(output + ".checkpoint")


def read_manifest(output: str) -> dict[str, Any] | None:
    """What the checkpoint of `output` was made for; None if there is none, or if it is damaged."""
    try:
        manifest = json.loads((folder_for(output) / MANIFEST).read_text())
        version, _, _ = manifest["format_version"], dict(manifest["settings"]), dict(manifest["problem"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version != FORMAT_VERSION:
        raise InputError(f"{folder_for(output)} has checkpoint format {version}, from a newer patchy_mpi")
    return manifest


def describe(problem_parts: dict[str, str], settings: dict[str, Any]) -> dict[str, Any]:
    return json.loads(
        json.dumps({"format_version": FORMAT_VERSION, "problem": problem_parts, "settings": settings})
    )


def check_unchanged(output: str, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    changes = [
        f"the problem's {part}"
        for part, digest in wanted["problem"].items()
        if saved["problem"].get(part) != digest
    ]
    changes += [
        f"{name} (was {saved['settings'][name]}, now {value})"
        for name, value in wanted["settings"].items()
        if saved["settings"].get(name, value) != value
    ]
    if changes:
        raise InputError(
            f"cannot resume from {folder_for(output)}: {', '.join(changes)} changed. Undo that, or start "
            "afresh with --force and without --resume"
        )


def discard_manifest(output: str) -> None:
    """Patch files name what they were made for, so they outlive a damaged manifest safely."""
    (folder_for(output) / MANIFEST).unlink(missing_ok=True)


def discard(output: str) -> None:
    shutil.rmtree(folder_for(output), ignore_errors=True)


class Checkpoints:
    """Without an output file nothing is saved."""

    def __init__(
        self, output: str | None, manifest: dict[str, Any], every: float, warn: Callable[[str], None]
    ):
        self._folder = folder_for(output) if output else None
        self._manifest, self._every, self._warn = manifest, every, warn
        self._began = self._last = time.monotonic()
        self._attempt = ""
        self._saved_work: dict[int, tuple[int, int]] = {}
        self.failure: OSError | None = None

    def begin_attempt(self, *facts: Any) -> None:
        """A saved patch is only taken up again under the same `facts`, manifest and release."""
        self._attempt = str(Digest(json.dumps(self._manifest, sort_keys=True), __version__, *facts))[:16]
        self._saved_work.clear()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._last >= self._every

    @property
    def is_long_run(self) -> bool:
        return time.monotonic() - self._began >= self._every

    def save(self, patches: Iterable[Patch]) -> None:
        """Write the patches that have changed since they were last written. A failure stops nothing."""
        if self._folder is None:
            return
        try:
            self._folder.mkdir(exist_ok=True)
            if not (self._folder / MANIFEST).exists():
                _replace(
                    self._folder / MANIFEST, lambda file: file.write(json.dumps(self._manifest).encode())
                )
            for patch in patches:
                # Second-order exchanges rest on all patches' corrections, so one cannot restart alone.
                unchanged = self._saved_work.get(patch.number) == patch.part.work()
                if not unchanged and not (patch.exchanges and patch.part.order == 2):
                    arrays: dict[str, Any] = patch.part.snapshot()
                    _replace(self._path(patch), lambda file, arrays=arrays: np.savez(file, **arrays))  # type: ignore[misc]
                    self._saved_work[patch.number] = patch.part.work()
            self.failure = None
        except OSError as error:
            if self.failure is None:
                self._warn(f"cannot write a checkpoint in {self._folder}: {error.strerror or error}")
            self.failure = error
        self._last = time.monotonic()

    def restore(self, patch: Patch) -> None:
        if self._folder is None or not self._path(patch).exists():
            return
        try:
            with zipfile.ZipFile(self._path(patch)) as archive:
                names = {name.removesuffix(".npy") for name in archive.namelist()}
                if archive.testzip() or names != set(patch.part.snapshot()):
                    raise zipfile.BadZipFile
        except Exception:  # a damaged archive fails in many ways
            self._warn(f"{self._path(patch)} is damaged, so patch {patch.number} is computed again")
            return
        with np.load(self._path(patch)) as snapshot:
            patch.part.restore(snapshot)
        patch.resumed = True
        self._saved_work[patch.number] = patch.part.work()

    def _path(self, patch: Patch) -> Path:
        assert self._folder is not None
        return self._folder / f"patch-{patch.number}-{self._attempt}.npz"


def _replace(path: Path, write: Callable[[Any], Any]) -> None:
    draft = path.with_name(f"{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        with open(draft, "wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
