"""Runs tasks on a dask.distributed cluster."""

import itertools
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from gpu_engine.core import InputError, notice
from gpu_engine.core.limits import MOST_THREADS
from gpu_engine.engine.backends.choice import Backends, kind_of
from gpu_engine.engine.backends.job import WARP, Block, Job, Stop
from gpu_engine.engine.backends.tallies import Tallies
from gpu_engine.engine.threads import Item, Result
from gpu_engine.models import ModelDefinition

# The graph holds this many tasks, or two per worker thread, however large the work.
FEWEST_TASKS_AHEAD = 256
TASK_EFFORT = 2**27  # a second or two of one core: little to lose, and its overheads are small


class Cluster:
    """It is also a back end, which hands each block to a worker's own."""

    detail = "dask"
    fewest_threads, most_threads = 1, MOST_THREADS
    block_bytes = 2**24

    def __init__(self, client: Any, backend: str, closing: ExitStack) -> None:
        """`client` is a Client, which is left open, or a scheduler's address."""
        from distributed import Client

        if kind_of(backend) != backend:
            raise InputError("A cluster's workers each have one GPU; give the back end cuda.")
        self.name, self._client = backend, client
        if isinstance(client, Client):
            return
        if not isinstance(client, str) or not client.strip():
            raise InputError(f"Give a dask Client or a scheduler's address, not {client!r}.")
        try:
            self._client = closing.enter_context(Client(client, set_as_default=False))  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise InputError(
                f"No dask scheduler answers at {client} ({error}); check the address."
            ) from None

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def of(self, definition: ModelDefinition) -> "Cluster":
        """Blocks are merged, so under `auto` the first worker's choice holds for all."""
        if self.name == "auto":
            (self.name,) = self.map(_chosen_backend, definition, [self.name])
        return self

    def block_lanes(self, job: Job) -> int:
        return 16 * self.smallest_block(job)

    def smallest_block(self, job: Job) -> int:
        return max(1, int(TASK_EFFORT / job.effort) // (16 * WARP)) * WARP

    def run(self, job: Job, block: Block, stop: Stop) -> Tallies:
        future = self._client.submit(_run_block, self.name, job, block, pure=False)
        try:
            while True:
                stop.check()
                with suppress(TimeoutError):
                    tallies: Tallies = future.result(timeout=0.2)
                    return tallies
        finally:
            future.release()

    def map(
        self, task: Callable[[Any, Item], Result], shared: object, items: Iterable[Item]
    ) -> Generator[Result, None, None]:
        """`task(shared, item)` for each item, as they finish."""
        import distributed

        client = self._client
        if not self.threads:
            notice("The cluster has no workers yet; the work starts when one joins.")
        # A task rather than scattered data, so that it outlives the worker that holds it.
        held = client.submit(_hold, shared, pure=False)
        waiting, running = iter(items), set[Any]()
        finished: Any = distributed.as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
        try:
            while True:
                room = max(FEWEST_TASKS_AHEAD, 2 * self.threads) - len(running)
                for item in itertools.islice(waiting, max(0, room)):
                    running.add(future := client.submit(task, held, item, pure=False))
                    finished.add(future)
                if not running:
                    return
                for future in finished.next_batch():
                    result = future.result()
                    running.remove(future)
                    future.release()
                    yield result
        finally:
            if client.status == "running":
                client.cancel([held, *running])


@cache
def backends_of_this_worker(name: str) -> Backends:
    """Each worker compiles for its own hardware."""
    return Backends(name)


def _hold(shared: object) -> object:
    return shared


def _chosen_backend(definition: ModelDefinition, name: str) -> str:
    return backends_of_this_worker(name).of(definition).name


def _run_block(name: str, job: Job, block: Block) -> Tallies:
    return backends_of_this_worker(name).of(job.definition).run(job, block, Stop())
