"""The machine's clocks and threads."""

import concurrent.futures
import ctypes
import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

_SMALL_JOB, _LARGE_JOB = 0.03, 0.1  # seconds of processor time
_GLANCE, _LONGEST_WAIT = 0.004, 0.2  # seconds
_clock_of = getattr(time, "pthread_getcpuclockid", None)  # macOS lacks it
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it


class SystemTime:
    def monotonic(self) -> float:
        return time.monotonic()

    def wall(self) -> int:
        return time.time_ns() // 1_000_000

    def processor(self) -> float:
        return time.thread_time()


SYSTEM_TIME = SystemTime()


class ThreadExecutor:
    """One thread that runs jobs in order. Unlike the standard library's, it lets the process end."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._job_began: float | None = None  # by its thread's own clock
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()
        self._clock = _clock_of(self._thread.ident) if _clock_of else None
        self._computed = 0.0

    def is_computing(self) -> bool:
        """Whether a job that is no small one has had a processor since this was last asked."""
        if self._clock is None or (began := self._job_began) is None:
            return False
        before, self._computed = self._computed, time.clock_gettime(self._clock)
        return self._computed - began > _SMALL_JOB and self._computed - before > _GLANCE / 4

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((job, future))
        return future

    def wait(self, future: Future[Any], timeout: float) -> bool:
        return bool(concurrent.futures.wait([future], max(0, timeout)).done)

    def stop(self, timeout: float) -> bool:
        """Whether it finished its jobs in time."""
        self._jobs.put(None)
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _work(self) -> None:
        while task := self._jobs.get():
            began = self._job_began = time.thread_time()
            try:
                task[1].set_result(task[0]())
            except BaseException as error:  # for whoever reads the future to raise
                task[1].set_exception(error)
            self._job_began = None
            del task  # a job holds images, which would otherwise live until the next one
            # glibc keeps what a thread has freed for that thread, so the peaks of all threads would add up.
            if _malloc_trim and time.thread_time() - began > _LARGE_JOB:
                _malloc_trim(ctypes.c_size_t(0))


def give_way(executors: Sequence[ThreadExecutor]) -> None:
    """Wait a little while jobs compute, though not while they wait for a broker.

    Threads that both run Python hand its lock back and forth, and spoil each other's caches. One after the
    other they take less time, and a job holds its memory for less long.
    """
    deadline = time.monotonic() + _LONGEST_WAIT
    while sum(executor.is_computing() for executor in executors) and time.monotonic() < deadline:
        time.sleep(_GLANCE)
