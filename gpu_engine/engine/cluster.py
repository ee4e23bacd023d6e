"""Runs a scan's chunks on a dask.distributed cluster."""

import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from gpu_engine.core.errors import InputError, notice, require_known
from gpu_engine.engine.backends.choice import BACKENDS, open_backend
from gpu_engine.engine.backends.job import Backend
from gpu_engine.engine.chunks import region_shape
from gpu_engine.engine.plan import Plan
from gpu_engine.engine.runner import Progress, Runner
from gpu_engine.engine.work import Chunk, Outcome, Work
from gpu_engine.models.definition import ModelDefinition
from gpu_engine.models.design import Columns

# The graph holds this many tasks, or two per worker thread, however large the scan.
FEWEST_TASKS_AHEAD = 256


class Cluster:
    def __init__(self, client: Any, backend: str) -> None:
        require_known("back end", backend, ["auto", *BACKENDS])
        self._client = client
        self.asked_backend = self.backend_name = backend

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def working_bytes(self, plan: Plan, chunk_points: int) -> int:
        return chunk_points * plan.bytes_per_point(plan.variables)

    def seconds_per_replicate(self, work: Work, sample: Columns) -> float | None:
        threads = self._threads()
        if not threads:
            return None
        seconds: float = self._client.submit(_time_replicate, work, sample, pure=False).result()
        return seconds / threads

    def run(
        self, work: Work, chunks: Iterable[Chunk], progress: Progress | None
    ) -> Generator[Outcome, None, None]:
        import distributed

        client: Any = self._client
        if not self._threads():
            notice("The cluster has no workers yet; the scan starts when one joins.")
        # A task rather than scattered data, so that it outlives the worker that holds it.
        shared = client.submit(_hold, work, pure=False)
        waiting, running = iter(chunks), set[Any]()
        finished = distributed.as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
        try:
            while True:
                room = max(FEWEST_TASKS_AHEAD, 2 * self._threads()) - len(running)
                for chunk in itertools.islice(waiting, max(0, room)):
                    future = client.submit(_run_chunk, shared, *chunk, pure=False)
                    running.add(future)
                    finished.add(future)  # type: ignore[no-untyped-call]
                if not running:
                    return
                for future in finished.next_batch():  # type: ignore[no-untyped-call]
                    region, arrays = future.result()
                    running.remove(future)
                    future.release()
                    if progress:
                        progress(math.prod(region_shape(region)) * work.plan.replicates)
                    yield region, arrays
        finally:
            if client.status == "running":
                client.cancel([shared, *running])


@contextmanager
def connect(client: Any, backend: str) -> Iterator[Cluster]:
    """`client` is a Client, which is left open, or a scheduler's address."""
    from distributed import Client

    if isinstance(client, Client):
        yield Cluster(client, backend)
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(f"Give a dask Client or a scheduler's address, not {client!r}.")
    try:
        own = Client(client, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {client} ({error}); check the address."
        ) from None
    with own:
        yield Cluster(own, backend)


@lru_cache(maxsize=8)
def _own_backend(name: str, definition: ModelDefinition) -> Backend:
    return open_backend(name, definition)


def _runner(work: Work) -> Runner:
    """Each worker compiles for its own hardware, and dask supplies the threads."""
    return Runner(work.plan, _own_backend(work.backend, work.plan.model._definition), threads=1)


def _hold(work: Work) -> Work:
    return work


def _run_chunk(work: Work, *chunk: Any) -> Outcome:
    return work.run_chunk(_runner(work), chunk)


def _time_replicate(work: Work, sample: Columns) -> float:
    return work.time_replicate(_runner(work), sample)
