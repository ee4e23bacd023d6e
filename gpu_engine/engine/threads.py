"""Runs work on a pool of threads, a little ahead of its consumer."""

import contextlib
import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from threading import current_thread, main_thread
from typing import TypeVar

from gpu_engine.core import whole_number
from gpu_engine.core.limits import MOST_THREADS
from gpu_engine.engine.backends.job import Stop

Item = TypeVar("Item")
Result = TypeVar("Result")


def _usable_cores() -> int:
    """As dask.system has it, which takes longer to import than a small run takes."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # no container, or no quota
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in files)
            quota, period = map(int, text.split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def count_threads(threads: int | None) -> int:
    return whole_number("threads", _usable_cores() if threads is None else threads, 1, MOST_THREADS)


def in_flight(threads: int) -> int:
    return 2 * threads


def map_in_order(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, stop: Stop
) -> Generator[Result, None, None]:
    """Close this generator when done with it: closed early, it stops the work under way."""
    if threads == 1 and current_thread() is not main_thread():  # which must stay free for Ctrl-C
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) >= in_flight(threads):
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        except BaseException:
            stop.set()
            pool.shutdown(cancel_futures=True)
            raise


def _result(future: Future[Result]) -> Result:
    while not wait([future], timeout=0.2).done:  # on Windows an endless wait ignores Ctrl-C
        pass
    return future.result()
