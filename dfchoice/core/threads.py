"""Threads: holding BLAS to one, and running a few long array computations side by side."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

from dfchoice.core.run import Clock

_lock = threading.Lock()
# The thread of each caller that is inside `one_blas_thread`. That of a worker has a minus sign.
_holders: list[int] = []
_before: list[tuple[Any, int]] = []  # each library, with the threads that it had until then
_T = TypeVar("_T")
_R = TypeVar("_R")

_WORTH_A_THREAD = 20_000  # entries of a job's arrays. Below that, most time is Python's own.


@contextlib.contextmanager
def one_blas_thread(is_worker: bool = False) -> Iterator[None]:
    """Hold BLAS to one thread, and then restore it.

    Its threads wait for each other after every product. With small matrices on a busy machine, that
    takes several times as long as the work. The setting is per process, so the last thread to leave
    is the one that restores it.

    ``is_worker`` says that other jobs use the other cores, so that this one starts no threads.
    """
    holder = -threading.get_ident() if is_worker else threading.get_ident()
    with _lock:
        if not _holders:
            libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
            _before[:] = [(library, library.num_threads) for library in libraries]
            _set_threads((library, 1) for library in libraries)
        _holders.append(holder)
    try:
        yield
    finally:
        with _lock:
            _release([holder])


def holders() -> int:
    """How many threads and workers are inside `one_blas_thread`."""
    return len(set(_holders))


def _release(leaving: list[int]) -> None:
    for holder in leaving:
        if holder in _holders:
            _holders.remove(holder)
    if leaving and not _holders:
        _set_threads(_before)


def _set_threads(counts: Iterable[tuple[Any, int]]) -> None:
    # threadpoolctl lets only the thread that set a limit change it, until that thread leaves its
    # `with` block. A block that limits no library ends the claim, and keeps the new limits.
    with threadpoolctl.ThreadpoolController().select(user_api=[]).limit():
        for library, count in counts:
            library.set_num_threads(count)


def _after_fork() -> None:
    """A child has only the thread that forked. The others will never leave by themselves."""
    try:
        _release([holder for holder in _holders if abs(holder) != threading.get_ident()])
    finally:
        _lock.release()


if hasattr(os, "register_at_fork"):
    # A fork waits for the lock. Otherwise the child could inherit it held, and wait for ever.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(job: Callable[[_T], _R], items: Sequence[_T], size: int, clock: Clock) -> list[_R]:
    """The job's result for each item. The number of threads never changes a result.

    They are used only inside `one_blas_thread`. ``size`` is that of the arrays. Long jobs must
    watch the clock, which is stopped on Ctrl-C.
    """
    # Without a holder, BLAS uses the cores itself. A second one is a study or the like, which does.
    count = 1 if holders() != 1 or size < _WORTH_A_THREAD else min(cores(), len(items))
    if count < 2:
        return [job(item) for item in items]
    with ThreadPoolExecutor(count) as pool:
        try:
            return list(pool.map(job, items))
        except BaseException:
            clock.stop()
            raise
