"""Running independent tasks on this machine's cores, or on the user's executor."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from bayescr.errors import DataError
from bayescr.progress import progress

_lock = threading.Lock()
_limits: list[Any] = []
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _thread_pools() -> Any:
    import numpy  # noqa: F401  (its BLAS has to be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from competing with our own threads, and from ordering sums by core count.

    The limit is the whole process's, so the first caller in sets it and the last one out lifts it.
    """
    with _lock:
        _limits.append(_limits[0] if _limits else _thread_pools().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


def _elsewhere[R](function: Callable[[Any], R], task: Any) -> R:
    with one_blas_thread():
        return function(task)


def check() -> None:
    """End a task that nobody waits for any more, as after Ctrl-C. Long loops call this."""
    if any(stop.is_set() for stop in _stops.get()):
        raise InterruptedError


def _here[R](stops: tuple[threading.Event, ...], function: Callable[[Any], R], task: Any) -> R:
    token = _stops.set(stops)
    try:
        check()
        return function(task)
    finally:
        _stops.reset(token)


def _results(waits: list[Callable[[], Any]], bar: tuple[str, bool | None]) -> list[Any]:
    results = []
    with progress(bar[0], len(waits), bar[1]) as show:
        for wait in waits:
            results.append(wait())
            show(len(results))
    return results


def run[R](
    function: Callable[[Any], R],
    tasks: Iterable[Any],
    executor: Executor | None = None,
    threads: int | None = None,
    bar: tuple[str, bool | None] = ("", False),
) -> list[R]:
    """`function` of each task, in order. By default threads run them: kernels release the GIL.

    `bar` has a label, and whether to show progress.
    """
    tasks = list(tasks)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise DataError(f"executor must be a concurrent.futures executor, not {executor!r}.")
        stop = threading.Event()
        futures: list[Any] = []
        if isinstance(executor, ThreadPoolExecutor):
            function = functools.partial(_here, (*_stops.get(), stop), function)
        else:
            function = functools.partial(_elsewhere, function)
        try:
            futures += (executor.submit(function, task) for task in tasks)
            return _results([future.result for future in futures], bar)
        finally:
            stop.set()
            for future in futures:
                future.cancel()
    if min(len(tasks), threads or cores()) <= 1:
        return _results([functools.partial(_here, _stops.get(), function, t) for t in tasks], bar)
    with ThreadPoolExecutor(threads or cores()) as pool:
        return run(function, tasks, pool, bar=bar)
