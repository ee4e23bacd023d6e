"""Runs work on a pool of threads, a little ahead of its consumer."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from threading import current_thread, main_thread
from typing import TypeVar

from gpu_engine.backends.job import Stop
from gpu_engine.limits import MOST_THREADS, whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")


def count_threads(threads: int | None) -> int:
    if threads is None:
        from dask.system import cpu_count  # knows of affinity and container quotas

        threads = cpu_count()
    return whole_number("threads", threads, 1, MOST_THREADS)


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
