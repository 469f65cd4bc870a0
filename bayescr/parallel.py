"""Running independent tasks on this machine's cores, or on the user's executor."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from bayescr.errors import DataError


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from competing with our own threads, and from ordering sums by core count."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


def run[R](
    function: Callable[[Any], R], tasks: Iterable[Any], executor: Executor | None = None
) -> list[R]:
    """`function` of each task, in order. By default threads run them: kernels release the GIL."""
    tasks = list(tasks)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise DataError(f"executor must be a concurrent.futures executor, not {executor!r}.")
        futures = [executor.submit(function, task) for task in tasks]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
    if len(tasks) <= 1 or cores() == 1:
        return [function(task) for task in tasks]
    with ThreadPoolExecutor(cores()) as threads:
        return run(function, tasks, threads)
