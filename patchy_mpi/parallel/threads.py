"""The threads of one rank."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


@functools.cache
def _pool(threads: int) -> Any:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads)


def on_threads(work: Callable[[T], int], jobs: Sequence[T]) -> list[int]:
    """The status of each job, run on a thread of its own. A single job stays on the caller's."""
    return [work(jobs[0])] if len(jobs) == 1 else list(_pool(len(jobs)).map(work, jobs))
