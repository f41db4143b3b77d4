"""Writing a picture or an export beside a result, without harm to what is already there."""

import contextlib
import os
from collections.abc import Iterator
from typing import BinaryIO

from patchy_mpi.errors import InputError, PatchyError
from patchy_mpi.storage.drafts import draft_name


@contextlib.contextmanager
def written_whole(
    output: str | os.PathLike[str], result: str | os.PathLike[str], force: bool
) -> Iterator[BinaryIO]:
    """A stream whose content takes the name `output` only if the block succeeds."""
    with drafted(output, result, force) as draft, open(draft, "wb") as stream:
        yield stream


@contextlib.contextmanager
def drafted(output: str | os.PathLike[str], result: str | os.PathLike[str], force: bool) -> Iterator[str]:
    """As `written_whole`, for a library that wants the name of the file to write."""
    output = os.fspath(output)
    if not os.path.isdir(folder := os.path.dirname(output) or "."):
        raise InputError(f"the output folder {folder} does not exist")
    if os.path.isdir(output):
        raise InputError(f"{output} is a folder; give a file name")
    if os.path.exists(output) and not os.path.isfile(output):
        raise InputError(f"{output} is a device or a pipe; give a file name")
    if os.path.exists(output) and os.path.exists(result) and os.path.samefile(output, result):
        raise InputError(f"{output} is the result file itself; give another name with -o")
    if os.path.lexists(output) and not force:
        raise InputError(f"{output} exists; add --force to replace it")
    draft = draft_name(output)
    try:
        yield draft
        os.replace(draft, output)
    except OSError as error:
        raise PatchyError(f"cannot write {output}: {error.strerror or error.__cause__ or error}") from error
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
