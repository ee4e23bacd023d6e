"""Runs a scan's chunks on this machine's threads. Nothing listens on a port."""

import math
from collections.abc import Generator, Iterable

from gpu_engine.engine.backends.choice import open_backend
from gpu_engine.engine.chunks import CHUNK_EFFORT, chunk_shape
from gpu_engine.engine.plan import Plan
from gpu_engine.engine.runner import Progress, Runner
from gpu_engine.engine.threads import count_threads, in_flight, map_in_order
from gpu_engine.engine.work import Chunk, Outcome, Work
from gpu_engine.models.design import Columns, Design

MOST_AT_ONCE = 4  # each chunk under way holds its results in memory


class Local:
    def __init__(self, plan: Plan, design: Design, backend: str, threads: int | None) -> None:
        threads = count_threads(threads)
        self._backend = open_backend(backend, plan.model._definition)
        self.asked_backend, self.backend_name = backend, self._backend.name
        self._threads = min(threads, self._backend.most_threads)
        # Long chunks share the threads one at a time. Short ones spend longer on summing up and
        # writing, which only several at once can spread over the cores.
        chunks = design.size // math.prod(chunk_shape(plan, design))
        long = plan.replicates * plan.job.effort > CHUNK_EFFORT
        self._at_once = 1 if long else max(1, min(self._threads, MOST_AT_ONCE, chunks // 6))

    def _runner(self, plan: Plan, progress: Progress | None = None) -> Runner:
        return Runner(plan, self._backend, math.ceil(self._threads / self._at_once), progress)

    def working_bytes(self, plan: Plan, chunk_points: int) -> int:
        results = chunk_points * plan.bytes_per_point(plan.variables)
        return self._at_once * (
            in_flight(1) * results + self._runner(plan).working_bytes(chunk_points)
        )

    def seconds_per_replicate(self, work: Work, sample: Columns) -> float:
        return work.time_replicate(Runner(work.plan, self._backend, 1), sample) / self._threads

    def run(
        self, work: Work, chunks: Iterable[Chunk], progress: Progress | None
    ) -> Generator[Outcome, None, None]:
        runner = self._runner(work.plan, progress)
        return map_in_order(
            lambda chunk: work.run_chunk(runner, chunk), chunks, self._at_once, runner.stop
        )
