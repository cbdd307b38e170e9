"""Holding BLAS to one thread while small matrices, or several parallel jobs, are worked on."""

import contextlib
import threading
from collections.abc import Iterator

import threadpoolctl

_lock = threading.Lock()
_limit = contextlib.ExitStack()
_holders = 0


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, and then restore it.

    Its threads wait for each other after every product. With small matrices on a busy machine, that
    takes several times as long as the work. The setting is per process, so the last thread to leave
    is the one that restores it.
    """
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(threadpoolctl.threadpool_limits(1, "blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


def holders() -> int:
    """How many callers are inside `one_blas_thread`."""
    return _holders
