"""Checkpoints of a march: each patch's latest slice, and the stored ones so far."""

import functools
import os
import shutil
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.marching.course import Lockstep
from patchy_mpi.marching.patch import MarchedPatch
from patchy_mpi.native.references import Digest
from patchy_mpi.run.checkpoints import Checkpoints, replace_file

Position = tuple[int, int]
"""The periods and the steps that are done."""


class MarchCheckpoints(Checkpoints):
    def save_march(self, patches: Iterable[MarchedPatch], lockstep: Lockstep) -> None:
        position = lockstep.periods, lockstep.steps

        def write() -> None:
            for patch in patches:
                if any(position) and self._saved_work.get(patch.number) != position:
                    replace_file(self._file_of(patch), functools.partial(_write, patch, position))
                    self._saved_work[patch.number] = position

        self._save_by(write)

    def position(self, patch: MarchedPatch) -> Position:
        """How far the patch's checkpoint has come; (0, 0) if it has none that is whole."""
        if self._folder is None or not (path := self._file_of(patch)).exists():
            return 0, 0
        try:
            with np.load(path) as saved:
                assert saved.zip is not None
                if saved.zip.testzip() or set(saved.files) != {*patch.state(), "position", "spool"}:
                    raise zipfile.BadZipFile
                periods, steps = saved["position"].tolist()
        except Exception:  # a damaged archive fails in many ways
            self._progress.warn(f"{path} is damaged, so patch {patch.number} is computed again")
            return 0, 0
        return periods, steps

    def restore_march(self, patch: MarchedPatch) -> None:
        with np.load(self._file_of(patch)) as saved, open(patch.spool.path, "wb") as spool:
            patch.restore(saved)
            shutil.copyfileobj(saved.zip.open("spool"), spool)
        patch.resumed = True

    def _file_of(self, patch: MarchedPatch) -> Path:
        assert self._folder is not None
        layout = Digest(self._attempt, repr(patch.frame.core), repr(patch.spool.kept), str(patch.spool.dtype))
        return self._folder / f"patch-{patch.number}-{str(layout)[:16]}.npz"


def _write(patch: MarchedPatch, position: Position, file: Any) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in (patch.state() | {"position": np.array(position)}).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
        if os.path.exists(patch.spool.path):
            archive.write(patch.spool.path, "spool")
        else:  # a periodic march stores nothing before its first steps
            archive.writestr("spool", b"")
