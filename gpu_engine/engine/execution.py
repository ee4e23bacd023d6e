"""Where work runs and where its result goes. Every verb that simulates goes through this."""

import copy
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from gpu_engine.core import Array, File, InputError, notice
from gpu_engine.core.limits import LARGEST_COLONY
from gpu_engine.engine.backends.choice import Backends, kind_of
from gpu_engine.engine.backends.cuda import CudaBackend
from gpu_engine.engine.backends.job import Stop
from gpu_engine.engine.cluster import Cluster, backends_of_this_worker
from gpu_engine.engine.plan import Plan
from gpu_engine.engine.progress import Advance, progress_bar
from gpu_engine.engine.runner import ReplicateSink, Runner
from gpu_engine.engine.threads import Item, Result, count_threads, map_in_order
from gpu_engine.models import ModelSpec, Values
from gpu_engine.models.run_notes import run_notes
from gpu_engine.results.record import Record, provenance

Made = TypeVar("Made", bound=Record)


class Execution:
    """A context manager, since it may hold a connection to a cluster. The arguments are those of
    `simulate`. With `resumes`, the store may already hold a part of the result."""

    def __init__(
        self,
        backend: str = "auto",
        threads: int | None = None,
        client: Any = None,
        progress: bool = False,
        store: File | None = None,
        overwrite: bool = False,
        resumes: bool = False,
    ) -> None:
        self.asked_backend, self.progress, self.overwrite = kind_of(backend), progress, overwrite
        self.store = None if store is None else Path(store)
        if self.store and not resumes:
            from gpu_engine.results.zarr_store import require_replaceable

            require_replaceable(self.store, overwrite)
        if client is not None and threads is not None:
            raise InputError("A cluster's workers set their own threads; leave threads out.")
        self.own_threads, self._closing = count_threads(threads), ExitStack()
        self.cluster = None if client is None else Cluster(client, backend, self._closing)
        self.backends = self.cluster or Backends(backend)
        self.stop: Stop | None = None  # shared by the tasks of one `map`
        self._advance: Advance | None = None
        self.spent = self.capped = 0  # replicates

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._closing.close()

    def threads(self, model: ModelSpec) -> int:
        """Those that can work at once. A cluster may have none yet."""
        if self.cluster:
            return self.cluster.threads
        backend = self.backends.of(model.definition)
        wanted = self.own_threads if self.stop else max(self.own_threads, backend.fewest_threads)
        return min(wanted, backend.most_threads)

    def expect(self, plan: Plan, replicates: float) -> None:
        """Roughly how much is to be run, so that `auto` can spare short work the start of a GPU."""
        if isinstance(self.backends, Backends):
            self.backends.effort = plan.job.effort * replicates / self.own_threads

    def free_lanes(self, plan: Plan) -> int:
        """So many replicates take no longer than one, since a GPU runs them side by side."""
        backend = self.backends.of(plan.model.definition)
        return backend.smallest_block(plan.job) if isinstance(backend, CudaBackend) else 0

    def runner(self, plan: Plan) -> Runner:
        backend, threads = self.backends.of(plan.model.definition), self.threads(plan.model)
        return Runner(plan, backend, max(1, threads), self._advance, self.stop or Stop())

    def evaluate(
        self,
        plan: Plan,
        table: Array | None = None,
        sink: ReplicateSink | None = None,
        streams: Array | None = None,
    ) -> dict[str, Array]:
        """The plan's variables at each row of parameters in `table`, or at the model's own.
        Per-replicate ones go to `sink` if there is one. Rows share their draws, unless `streams`
        gives them different whole numbers."""
        table = plan.model.table() if table is None else table
        plan.model.check_run(plan.years, table)
        arrays = self.runner(plan).run(table, sink, streams)
        self.spent += len(table) * plan.replicates
        self.capped += int(arrays["capped_replicates"].sum())
        return arrays

    def divided(self, model: ModelSpec, parts: int) -> "Execution":
        """With a share of this machine's threads."""
        share = copy.copy(self)
        share.own_threads, share.stop = math.ceil(self.threads(model) / parts), Stop()
        return share

    def map(
        self,
        task: Callable[["Execution", Item], Result],
        items: Iterable[Item],
        model: ModelSpec,
        at_once: int | None = None,
    ) -> Generator[Result, None, None]:
        """`task(execution, item)` for each item, in any order, for work that is best summed up
        where it is run. Each has one thread, unless only `at_once` share this machine's."""
        if self.cluster:
            done = self.cluster.map(partial(_on_worker, self.cluster.name), task, items)
            with closing(done):
                for result, spent in done:
                    if self._advance:
                        self._advance(spent)
                    yield result
        else:
            at_once = at_once or self.threads(model)
            share = self.divided(model, at_once)
            yield from map_in_order(partial(task, share), items, at_once, share.stop or Stop())

    @contextmanager
    def counting(self, replicates: int | None, done: int = 0) -> Iterator[None]:
        """Shows the replicates as they are run."""
        label = "{task.completed:,.0f} replicates"
        with progress_bar(self.progress, label, replicates, done) as self._advance:
            yield
        self._advance = None

    def provenance(
        self, plan: Plan, settings: Iterable[Values] = ({},), backend: str | None = None
    ) -> dict[str, Any]:
        """It also tells the user what the result says of its run, at any `settings` reached."""
        return provenance(
            plan.model,
            run_notes(plan.model, plan.years, settings),
            replicates=plan.replicates,
            years=plan.years,
            seed=plan.seed,
            backend=backend or self.backends.of(plan.model.definition).name,
        )

    def deliver(self, record: Made, plan: Plan, settings: Iterable[Values] = ({},)) -> Made:
        """The finished result, which is also saved if there is a store."""
        warn_if_capped(self.capped, self.spent)
        record = record.stamped(self.provenance(plan, settings))
        if self.store:
            from gpu_engine.results.zarr_store import save_store

            save_store(record.dataset, self.store, self.overwrite)
        return record


def _on_worker(
    backend: str, task: Callable[[Execution, Any], Result], item: object
) -> tuple[Result, int]:
    execution = Execution(backend, threads=1)  # dask supplies the threads
    execution.backends = backends_of_this_worker(backend)
    return task(execution, item), execution.spent


def warn_if_capped(capped: int, replicates: int) -> None:
    if capped:
        notice(
            f"In {capped:,} of {replicates:,} replicates a colony passed {LARGEST_COLONY:,} pairs "
            "and was held there, so their growth is understated.",
            RuntimeWarning,
        )
