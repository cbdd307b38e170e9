"""Running independent jobs on an executor, or on local processes that outlive a crashed job."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from typing import TypeVar

from dfchoice.core.blas import one_blas_thread
from dfchoice.core.checks import whole
from dfchoice.core.errors import DFChoiceError, InputError

_T = TypeVar("_T")


def run_all(
    jobs: Mapping[int, Callable[[], _T]], executor: Executor | None, workers: int | None
) -> Generator[tuple[int, _T | BaseException], None, None]:
    """Yield each job's key and its result or exception, as they finish."""
    check_workers(executor, workers)
    if executor is not None:
        # It may run jobs in this process. Only the thread that set BLAS's limit can restore it,
        # so this one holds it from first to last.
        with one_blas_thread():
            yield from _submit(jobs, executor)
        return
    count = workers or _cores()
    left = dict(jobs)
    while left:
        yield from _in_processes(left, list(left), count)
        # A crash takes the whole pool down. The jobs that had begun are the first ones left;
        # run alone, only the guilty one crashes again.
        for key in list(left)[: 2 * count + 1]:
            yield from _in_processes(left, [key], 1)
            if left.pop(key, None):
                yield key, DFChoiceError("the worker process died")


def check_workers(executor: Executor | None, workers: int | None) -> None:
    """Refuse what `run_all` would, for callers that have work to do before it."""
    if workers is not None:
        whole(workers, "workers", 1)
        if executor is not None:
            raise InputError("give an executor or a number of workers, not both")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_processes(
    left: dict[int, Callable[[], _T]], keys: list[int], count: int
) -> Generator[tuple[int, _T | BaseException], None, None]:
    """Run these jobs, and take those that finish out of left."""
    pool = ProcessPoolExecutor(min(count, len(keys)), initializer=_die_with_parent)
    try:
        for key, outcome in _submit({key: left[key] for key in keys}, pool):
            if not isinstance(outcome, BrokenExecutor):
                del left[key]
                yield key, outcome
    finally:
        pool.shutdown(cancel_futures=True)


def _die_with_parent() -> None:
    """In our own workers: if the caller is killed, do not linger."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _submit(
    jobs: Mapping[int, Callable[[], _T]], executor: Executor
) -> Generator[tuple[int, _T | BaseException], None, None]:
    futures = {}
    try:
        for key, job in jobs.items():
            try:
                futures[executor.submit(job)] = key
            except BrokenExecutor as error:
                yield key, error
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
