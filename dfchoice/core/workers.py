"""Running independent jobs on an executor, or on local processes that outlive a crashed job.

The pool is the standard library's, as a forked worker starts at once. This module adds what no such
pool does: a crash fails only its own job, a daemonic process still runs the jobs, and no worker
outlives a killed parent.
"""

import contextlib
import math
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

import attrs

from dfchoice.core.checks import whole
from dfchoice.core.errors import DFChoiceError, InputError, warn
from dfchoice.core.registry import REGISTRIES, registered_by_hand
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.threads import cores

_T = TypeVar("_T")
_MOST_ON_WINDOWS = 61  # workers of one pool
_IMPORT = uuid.uuid4()  # with the process's number, this tells processes apart across machines


def run_all(
    jobs: Mapping[int, Callable[[], _T]],
    executor: Executor | None,
    workers: int | None,
    clock: Clock | None = None,
) -> Generator[tuple[int, _T | BaseException], None, None]:
    """Yield each job's key and its result or exception, as they finish.

    If the clock runs out during a wait, the other jobs are cancelled and OutOfTime is raised.
    """
    clock = clock or Clock()
    check_workers(executor, workers)
    if executor is not None:
        parts = _portable()
        # The executor's workers may be other processes, which know nothing that was registered.
        travelling = {key: _WithParts(job, parts) for key, job in jobs.items()}
        yield from _submit(travelling if parts.registrations else jobs, executor, clock)
        return
    if multiprocessing.current_process().daemon:
        yield from _in_this_process(jobs, workers)
        return
    count = workers or cores()
    left = dict(jobs)
    while left:
        yield from _in_processes(left, list(left), count, clock)
        # A crash takes the whole pool down. The jobs that had begun are the first ones left;
        # run alone, only the guilty one crashes again.
        for key in list(left)[: 2 * count + 1]:
            yield from _in_processes(left, [key], 1, clock)
            if left.pop(key, None):
                yield key, DFChoiceError("the worker process died")


def check_workers(executor: Executor | None, workers: int | None) -> None:
    """Refuse what `run_all` would, for callers that have work to do before it."""
    if workers is not None:
        whole(workers, "workers", 1)
        if executor is not None:
            raise InputError("give an executor or a number of workers, not both")


def _in_this_process(
    jobs: Mapping[int, Callable[[], _T]], workers: int | None
) -> Generator[tuple[int, _T | BaseException], None, None]:
    """For a daemonic process, such as a worker of multiprocessing.Pool, which may start none."""
    if workers not in (None, 1):
        warn(f"a daemonic process cannot start {workers} workers, so the jobs run one by one")
    for key, job in jobs.items():
        try:
            outcome: _T | BaseException = job()
        except Exception as error:
            outcome = error
        yield key, outcome


def _in_processes(
    left: dict[int, Callable[[], _T]], keys: list[int], count: int, clock: Clock
) -> Generator[tuple[int, _T | BaseException], None, None]:
    """Run these jobs, and take those that finish out of left."""
    # Asking for the default context would fix the start method for the whole process.
    method = multiprocessing.get_start_method(allow_none=True)
    context = multiprocessing.get_context(method or multiprocessing.get_all_start_methods()[0])
    lifeline, our_end = context.Pipe(duplex=False)
    count = min(count, len(keys), _MOST_ON_WINDOWS if sys.platform == "win32" else count)
    # Spawned workers know nothing that was registered or defined while this process ran.
    parts = None if context.get_start_method() == "fork" else _portable()
    pool = ProcessPoolExecutor(count, context, _prepare_worker, (lifeline, parts))
    try:
        if parts is not None:
            _check_start(pool, context.get_start_method())
        jobs = {key: left[key] if parts is None else _Packed(left[key]) for key in keys}
        for key, outcome in _submit(jobs, pool, clock):
            if not isinstance(outcome, BrokenExecutor):
                del left[key]
                yield key, outcome
    except BaseException:
        our_end.send_bytes(b"")  # nobody waits for the running jobs any more
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        our_end.close()
        lifeline.close()


def _check_start(pool: Executor, method: str) -> None:
    """A worker that is not forked imports the main script, and dies if that starts workers."""
    try:
        pool.submit(int).result()
    except (BrokenExecutor, ConnectionError, EOFError):
        raise DFChoiceError(
            f"no worker process could start. Under the start method {method!r}, each worker "
            "imports the main script, so that must be a file, and must do its work under "
            '`if __name__ == "__main__":`. Or give executor=ThreadPoolExecutor(1)'
        ) from None


class _Packed:
    """A value for a spawned worker, in which functions of the main script travel as code."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Callable[[bytes], Any], tuple[bytes]]:
        return pickle.loads, (_as_bytes(self._value),)


def _as_bytes(value: object) -> bytes:
    import cloudpickle  # only workers that are not forked need this package

    content: bytes = cloudpickle.dumps(value)
    return content


class _Parts(NamedTuple):
    """What was registered by a call in one process: each kind and name, with the pickled part."""

    process: tuple[uuid.UUID, int]
    registrations: list[tuple[str, str, bytes]]

    def register(self) -> None:
        """In a worker. A worker that outlives its caller gets each part's latest definition."""
        if self.process == (_IMPORT, os.getpid()):
            return
        for kind, name, content in self.registrations:
            # A part whose module the worker lacks must not stop the jobs that ignore the part.
            with contextlib.suppress(ImportError, AttributeError):
                REGISTRIES[kind].replace(name, pickle.loads(content))


def _portable() -> _Parts:
    """The registered parts that can be sent. One that cannot must not stop jobs that ignore it."""
    portable = []
    for kind, name, part in registered_by_hand():
        with contextlib.suppress(TypeError, pickle.PicklingError):
            portable.append((kind, name, _as_bytes(part)))
    return _Parts((_IMPORT, os.getpid()), portable)


@attrs.frozen
class _WithParts:
    """A job for the caller's executor."""

    job: Callable[[], Any]
    parts: _Parts

    def __call__(self) -> Any:
        self.parts.register()
        return self.job()


def _prepare_worker(lifeline: Connection, parts: _Parts | None) -> None:
    """In our own workers: leave Ctrl-C to the caller, and end when it says so or is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.set_wakeup_fd(-1)
    if parts is not None:
        parts.register()

    def watch() -> None:
        parent = multiprocessing.parent_process()
        wait([lifeline, *([parent.sentinel] if parent else [])])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _submit(
    jobs: Mapping[int, Any], executor: Executor, clock: Clock
) -> Generator[tuple[int, Any], None, None]:
    """Each key with its job's result or exception. A cancelled job is one that failed."""
    futures: dict[Future[Any], int] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    try:
        for key, job in jobs.items():
            try:
                future = executor.submit(job)
            except BrokenExecutor as error:
                yield key, error
                continue
            futures[future] = key
            # Unlike as_completed, this also hears of a future that is cancelled while it waits.
            future.add_done_callback(finished.put)
        for _ in futures:
            try:
                future = finished.get(timeout=clock.left if clock.left < math.inf else None)
            except queue.Empty:
                raise OutOfTime from None
            if future.cancelled():
                yield futures[future], DFChoiceError("the executor cancelled the job")
            else:
                yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
