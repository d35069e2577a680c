"""Real threads."""

import threading
import time

import pytest

from sketchd import system
from sketchd.system import ThreadExecutor, give_way
from tests.support.wait import wait_for

pytestmark = pytest.mark.skipif(not hasattr(time, "pthread_getcpuclockid"), reason="threads have no clocks")


@pytest.fixture
def executor():
    yield (executor := ThreadExecutor("test"))
    assert executor.stop(10)


def test_the_loop_waits_for_a_job_that_computes_but_not_to_its_end(executor, monkeypatch):
    done, naps, sleep = threading.Event(), [], time.sleep

    def compute():
        while not done.is_set():
            pass

    job = executor.submit(compute)
    monkeypatch.setattr(system.time, "sleep", lambda seconds: (naps.append(seconds), sleep(seconds)))
    try:
        wait_for(lambda: give_way([executor]) or system._GLANCE in naps)
        assert not job.done()
    finally:
        done.set()


def test_the_loop_does_not_wait_for_a_job_that_waits_itself(executor):
    began, answered = threading.Event(), threading.Event()

    def compute_and_wait():
        while time.thread_time() < 2 * system._SMALL_JOB:
            pass
        began.set()
        answered.wait()

    executor.submit(compute_and_wait)
    began.wait()
    try:
        assert executor.is_computing()
        wait_for(lambda: not executor.is_computing())
    finally:
        answered.set()
    assert executor.stop(10)
    assert not executor.is_computing()
