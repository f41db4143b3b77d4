"""Saving each patch's state beside the result file, with no word to other ranks."""

import contextlib
import functools
import hashlib
import json
import os
import re
import sys
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Array
from patchy_mpi.errors import InputError
from patchy_mpi.native.references import Digest
from patchy_mpi.patches.patch import Patch
from patchy_mpi.problem.fingerprint import UNVERIFIABLE
from patchy_mpi.run.progress import Progress
from patchy_mpi.run.settings import MAX_PATCHES, Settings
from patchy_mpi.scheme.layout import COMPUTED, OWNED, STORED
from patchy_mpi.version import __version__

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
OUR_FILES = re.compile(r"(manifest\.json|patch-\d+-\w+\.npz)(?P<draft>\.\w+\.tmp)?")
SOLVER_SOURCES = ("native", "tiles", "scheme", "iteration", "patches", "marching")
VISITING_ORDER = ("order", "other_order", "position", "orientation", "unsure")
"""Saved too, because a rank with threads may not arrive at the same order twice."""

Manifest = dict[str, Any]


def folder_for(output: str) -> Path:
    return Path(os.path.realpath(output) + ".checkpoint")


def read_manifest(settings: Settings) -> Manifest | None:
    """What the checkpoint that is to be resumed was made for; None if there is none, or it is damaged."""
    if not settings.resume:
        return None
    if settings.output is None:
        raise InputError("resume needs the output file's name, beside which the checkpoint lies")
    folder = folder_for(settings.output)
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{folder} has checkpoint format {version}, from a newer patchy_mpi")
        patches = manifest["settings"]["patches"]
        is_whole = (
            type(patches) is int and 0 < patches <= MAX_PATCHES and isinstance(manifest["problem"], dict)
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return manifest if is_whole else None


def describe(problem_parts: dict[str, str], settings: Settings) -> Manifest:
    manifest = {
        "format_version": FORMAT_VERSION,
        "program": _program(),
        "problem": problem_parts,
        "settings": settings.affecting_result(),
    }
    return json.loads(json.dumps(manifest))


@functools.cache
def _program() -> str:
    """Only the code that saved a half-solved patch can go on with it. Fingerprints depend on the Python."""
    package = Path(__file__).parent.parent
    paths = sorted(path for folder in SOLVER_SOURCES for path in (package / folder).rglob("*.py"))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
    return f"patchy_mpi {__version__} ({code}) on Python {sys.version_info.major}.{sys.version_info.minor}"


class Checkpoints:
    """Without an output file nothing is saved."""

    def __init__(self, settings: Settings, manifest: Manifest, progress: Progress) -> None:
        self._folder = folder_for(settings.output) if settings.output else None
        self._settings, self._manifest, self._progress = settings, manifest, progress
        self._began = self._last = time.monotonic()
        self._attempt = ""
        self._saved_work: dict[int, tuple[int, int]] = {}
        self.failure: OSError | None = None
        digests = manifest["problem"]
        self._unverifiable = [part for part, digest in digests.items() if digest.startswith(UNVERIFIABLE)]

    def claim(self, saved: Manifest | None) -> None:
        """For rank 0: make sure that this run may use the folder, and clear away what it must not use."""
        folder, settings = self._folder, self._settings
        if folder is None:
            return
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but checkpoints need a folder of that name")
        if parts := " and ".join(self._unverifiable):
            self._progress.warn(
                f"this run saves no checkpoint and resumes none: the problem's {parts} "
                "refers to something whose content is hidden, so a change to it would go unseen"
            )
        if not settings.resume:
            if not settings.force and any(self._files()):
                raise InputError(
                    f"{folder} holds an unfinished run; add --resume to continue it, or --force to discard it"
                )
            self.discard()
            return
        if saved and saved.get("program") == self._manifest["program"]:
            self._require_unchanged(saved)
        elif saved:
            self._progress.warn(f"{folder} is from {saved.get('program')}, so its patches are computed again")
        elif any(self._files()):
            self._progress.warn(f"{folder / MANIFEST} is damaged, so patches may be computed again")
        else:
            self._progress.stage("no checkpoint to resume from; starting afresh")
        # A patch's file name says what it was made for, so it safely outlives its manifest.
        for path, is_draft in self._files():
            if is_draft or (path.name == MANIFEST and saved != self._manifest):
                path.unlink(missing_ok=True)

    def discard(self) -> None:
        """Anything that someone else has put into the folder stays."""
        for path, _ in self._files():
            with contextlib.suppress(OSError):
                path.unlink()
        with contextlib.suppress(OSError):
            if self._folder:
                self._folder.rmdir()

    def begin_attempt(self, *facts: Any) -> None:
        """A saved patch is only taken up again under the same `facts` and manifest."""
        self._attempt = str(Digest(json.dumps(self._manifest, sort_keys=True), *facts))
        self._saved_work.clear()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._last >= self._settings.checkpoint_every

    @property
    def is_long_run(self) -> bool:
        return time.monotonic() - self._began >= self._settings.checkpoint_every

    def save(self, patches: Iterable[Patch]) -> None:
        """Write the patches that have changed since they were last written."""

        def write() -> None:
            for patch in patches:
                # Second-order exchanges rest on all patches' corrections, so one cannot restart alone.
                unchanged = self._saved_work.get(patch.number) == patch.part.work()
                if not unchanged and not (patch.exchanges and patch.part.order == 2):
                    arrays: dict[str, Any] = patch.part.snapshot() | _visiting_order(patch)
                    replace_file(self._path(patch), functools.partial(np.savez, **arrays))
                    self._saved_work[patch.number] = patch.part.work()

        self._save_by(write)

    def _save_by(self, write: Callable[[], None]) -> None:
        """A failure stops nothing."""
        try:
            if self._folder is not None and not self._unverifiable:
                self._folder.mkdir(exist_ok=True)
                if not (self._folder / MANIFEST).exists():
                    manifest = json.dumps(self._manifest).encode()
                    replace_file(self._folder / MANIFEST, lambda file: file.write(manifest))
                write()
            self.failure = None
        except OSError as error:
            if self.failure is None:
                self._progress.warn(f"cannot write a checkpoint in {self._folder}: {error.strerror or error}")
            self.failure = error
        self._last = time.monotonic()

    def restore(self, patch: Patch) -> None:
        if self._folder is None or not (path := self._path(patch)).exists():
            return
        try:
            with zipfile.ZipFile(path) as archive:
                names = {name.removesuffix(".npy") for name in archive.namelist()}
                if archive.testzip() or names != {*patch.part.snapshot(), *VISITING_ORDER}:
                    raise zipfile.BadZipFile
        except Exception:  # a damaged archive fails in many ways
            self._progress.warn(f"{path} is damaged, so patch {patch.number} is computed again")
            return
        with np.load(path) as snapshot:
            patch.part.restore(snapshot)
            for name, array in _visiting_order(patch).items():
                array[...] = snapshot[name]
        patch.resumed = True
        self._saved_work[patch.number] = patch.part.work()

    def _require_unchanged(self, saved: Manifest) -> None:
        changes = [
            f"the problem's {part}"
            for part, digest in self._manifest["problem"].items()
            if saved["problem"].get(part) != digest
        ]
        changes += [
            f"{name} (was {saved['settings'].get(name)}, now {value})"
            for name, value in self._manifest["settings"].items()
            if saved["settings"].get(name) != value
        ]
        if changes:
            raise InputError(
                f"cannot resume from {self._folder}: {', '.join(changes)} changed. Undo that, or start "
                "afresh with --force and without --resume"
            )

    def _files(self) -> list[tuple[Path, bool]]:
        """Each of our files in the folder, and whether it is only a draft."""
        paths = list(self._folder.iterdir()) if self._folder and self._folder.is_dir() else []
        return [(path, bool(ours["draft"])) for path in paths if (ours := OUR_FILES.fullmatch(path.name))]

    def _path(self, patch: Patch) -> Path:
        """The name covers the patch's layout, which rounding on another processor could change."""
        assert self._folder is not None
        tiles, digest = patch.tiles, hashlib.sha256(self._attempt.encode())
        digest.update(tiles.numbers.data)
        for slots in tiles.chunks():
            digest.update((tiles.by_tile(tiles.state)[slots] & (OWNED | COMPUTED | STORED)).data)
        return self._folder / f"patch-{patch.number}-{digest.hexdigest()[:16]}.npz"


def _visiting_order(patch: Patch) -> dict[str, Array]:
    return {name: getattr(patch.part.relaxer.schedule, name) for name in VISITING_ORDER}


def replace_file(path: Path, write: Callable[[Any], Any]) -> None:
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
