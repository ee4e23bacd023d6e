"""One chunk of a scan, wherever it runs."""

import time
from dataclasses import dataclass, replace

import numpy as np

from gpu_engine.core.arrays import Array
from gpu_engine.engine.chunks import region_shape
from gpu_engine.engine.plan import Plan
from gpu_engine.engine.runner import Runner
from gpu_engine.models.design import Columns, Region, table_for
from gpu_engine.results.chunk_writer import ChunkWriter
from gpu_engine.results.scan_store import BACKEND_CODES

Chunk = tuple[Region, Columns]
Outcome = tuple[Region, dict[str, Array]]  # no arrays if they went to a store


@dataclass(frozen=True, eq=False)
class Work:
    plan: Plan
    backend: str
    writer: ChunkWriter | None = None

    def run_chunk(self, runner: Runner, chunk: Chunk) -> Outcome:
        region, columns = chunk
        shape = region_shape(region)
        results = runner.run(table_for(self.plan.model, columns))
        arrays = {name: x.reshape(*shape, *x.shape[1:]) for name, x in results.items()}
        arrays["backend_used"] = np.full(shape, BACKEND_CODES.index(runner.backend.name), np.int8)
        arrays["finished"] = np.ones(shape, bool)  # last, so that it is written last
        if self.writer is None:
            return region, arrays
        self.writer.write(region, arrays)
        return region, {}

    def time_replicate(self, runner: Runner, sample: Columns) -> float:
        """Seconds that a replicate takes, from a short trial at some of the sample's points."""
        lanes = runner.backend.block_lanes(self.plan.job)
        trial = replace(self.plan, replicates=min(self.plan.replicates, lanes))
        table = table_for(self.plan.model, sample)
        table = table[:: -(-len(table) * trial.replicates // lanes)]
        began = time.perf_counter()
        replace(runner, plan=trial, progress=None).run(table)
        return (time.perf_counter() - began) / (len(table) * trial.replicates)
