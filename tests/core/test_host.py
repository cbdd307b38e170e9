"""The library leaves its host's threads and processes as they were."""

import multiprocessing
import os
import threading

import pytest
import threadpoolctl

from dfchoice.core import threads
from dfchoice.core.files import write_together
from dfchoice.core.workers import run_all

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")


def blas_threads():
    return {x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"}


def in_a_thread(job):
    (thread := threading.Thread(target=job)).start()
    thread.join()


@pytest.fixture
def two_blas_threads():
    """They are set by a thread that then ends, and so has no further say."""
    before = threadpoolctl.threadpool_info()
    in_a_thread(lambda: threadpoolctl.threadpool_limits(2, "blas"))
    yield
    in_a_thread(lambda: threadpoolctl.threadpool_limits(before))


@pytest.fixture
def other_holder():
    """Starts a thread that holds BLAS, and gives a function that lets it leave."""
    has_begun, may_end = threading.Event(), threading.Event()

    def hold():
        with threads.one_blas_thread():
            has_begun.set()
            may_end.wait()

    def start():
        (thread := threading.Thread(target=hold)).start()
        has_begun.wait()
        return lambda: (may_end.set(), thread.join())

    yield start
    may_end.set()


def test_the_last_thread_to_leave_restores_blas(two_blas_threads, other_holder):
    with threads.one_blas_thread():
        end = other_holder()
    assert blas_threads() == {1}
    end()
    assert blas_threads() == {2}


def in_a_child():
    before = blas_threads()
    with threads.one_blas_thread():
        return before, threads.holders()


@forks
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_inherits_neither_the_lock_nor_other_holders(two_blas_threads, other_holder):
    end = other_holder()
    threads._lock.acquire()
    threading.Timer(0.2, threads._lock.release).start()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(in_a_child).get(30) == ({2}, 1)
    end()


def two_jobs():
    outcomes = dict(run_all({0: os.getpid, 1: lambda: 1 / 0}, None, 1))
    return outcomes[0] == os.getpid(), type(outcomes[1])


@forks
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_daemon_runs_the_jobs_itself():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(two_jobs).get(30) == (True, ZeroDivisionError)


@pytest.mark.parametrize("is_after", [False, True])
@pytest.mark.parametrize("victim", "abc")
def test_ctrl_c_at_any_rename_leaves_the_old_files(victim, is_after, tmp_path, monkeypatch):
    write_together(tmp_path, dict.fromkeys("ac", b"old"))
    pending, replace = [victim], os.replace

    def interrupted(source, target):
        is_hit = target.name in pending and pending.pop()
        if is_after or not is_hit:
            replace(source, target)
        if is_hit:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_together(tmp_path, dict.fromkeys("abc", b"new"))
    assert {x.name: x.read_bytes() for x in tmp_path.iterdir()} == dict.fromkeys("ac", b"old")
