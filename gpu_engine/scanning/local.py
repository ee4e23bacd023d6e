"""Runs a scan's chunks on this machine's threads. Nothing listens on a port."""

from collections.abc import Generator, Iterable

from gpu_engine.backends.choice import open_backend
from gpu_engine.running.plan import Plan
from gpu_engine.running.runner import Progress, Runner
from gpu_engine.running.threads import count_threads, in_flight, map_in_order
from gpu_engine.scanning.chunks import CHUNK_EFFORT
from gpu_engine.scanning.design import Columns, Design
from gpu_engine.scanning.work import Chunk, Outcome, Work


class Local:
    def __init__(self, plan: Plan, design: Design, backend: str, threads: int | None) -> None:
        threads = count_threads(threads)
        self._backend = open_backend(backend, plan.model._definition)
        self.asked_backend, self.backend_name = backend, self._backend.name
        self._threads = min(threads, self._backend.most_threads)
        # Threads take a chunk each, unless the points are so few or long that they do better
        # to share each one.
        self._share = design.size < threads or plan.replicates * plan.job.effort > CHUNK_EFFORT

    def _runner(self, plan: Plan, progress: Progress | None = None) -> Runner:
        return Runner(plan, self._backend, self._threads if self._share else 1, progress)

    def working_bytes(self, plan: Plan, chunk_points: int) -> int:
        results = chunk_points * plan.bytes_per_point(plan.variables)
        each = in_flight(1) * results + self._runner(plan).working_bytes(chunk_points)
        return each * (1 if self._share else self._threads)

    def seconds_per_replicate(self, work: Work, sample: Columns) -> float:
        return work.time_replicate(Runner(work.plan, self._backend, 1), sample) / self._threads

    def run(
        self, work: Work, chunks: Iterable[Chunk], progress: Progress | None
    ) -> Generator[Outcome, None, None]:
        runner = self._runner(work.plan, progress)
        threads = 1 if self._share else self._threads
        return map_in_order(
            lambda chunk: work.run_chunk(runner, chunk), chunks, threads, runner.stop
        )
