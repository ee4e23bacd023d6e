"""The kernels on an NVIDIA GPU through CuPy, one thread per replicate."""

from time import perf_counter
from typing import Any

import numpy as np

from gpu_engine.core import Array, BackendError
from gpu_engine.engine.backends.compilers import blame_own_kernel
from gpu_engine.engine.backends.job import WARP, Block, Job, Stop
from gpu_engine.engine.backends.launch import launch_dtype, whole_block_launch
from gpu_engine.engine.backends.source import THREADS_PER_BLOCK, kernel_source
from gpu_engine.engine.backends.tallies import Tallies
from gpu_engine.models import ModelDefinition

# Without implicit fusing, a GPU rounds as the cpu back end does.
OPTIONS = ("--std=c++17", "--fmad=false")

BLOCK_EFFORT = 2**32
THREADS_PER_MULTIPROCESSOR = 512  # resident at 128 registers each
MEMORY_SHARE = 0.5  # of what is free, leaving room for other programs
# A display's watchdog ends a launch at two seconds. The first launch covers one census, and
# so little effort that a slow device is safe; later ones grow towards the target as timed.
FIRST_LAUNCH_EFFORT = 2**26
LAUNCH_SECONDS = 0.2


class CheckedKernel:
    """CuPy passes whatever it is given, so each argument is checked against the signature."""

    def __init__(self, function: Any, *, values: list[np.dtype[Any]], arrays: list[type]) -> None:
        self._function = function
        self._signature = [(dtype, False) for dtype in values]
        self._signature += [(np.dtype(kind), True) for kind in arrays]

    def __call__(self, blocks: int, threads: int, *arguments: Any) -> None:
        for place, (given, expected) in enumerate(zip(arguments, self._signature, strict=True)):
            dtype, is_pointer = expected
            on_host = isinstance(given, np.ndarray | np.generic)
            if getattr(given, "dtype", None) != dtype or not (
                not on_host and given.flags.c_contiguous
                if is_pointer
                else on_host and given.size == 1
            ):
                kind = "a contiguous device array" if is_pointer else "one host value"
                raise TypeError(f"kernel argument {place} must be {kind} of {dtype}")
        self._function((blocks,), (threads,), arguments)


class CudaBackend:
    name = "cuda"
    most_threads = 1
    block_bytes = 2**27

    def __init__(self, definition: ModelDefinition) -> None:
        try:
            import cupy
        except ImportError as error:
            absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
            raise BackendError(
                "CuPy is not installed (it comes with the extra cuda13, or cuda12 for older GPUs)"
                if absent
                else f"CuPy cannot be loaded ({_summary(error)})"
            ) from None
        self._cupy = cupy
        # CuPy reports a missing driver or compiler only at first use, in many exception types.
        try:
            self._device = cupy.cuda.Device()
            properties = cupy.cuda.runtime.getDeviceProperties(self._device.id)
            self._compile(definition)
            self._bytes_per_warp(np.zeros(1, launch_dtype(definition)))
        except Exception as error:
            blame_own_kernel(definition, str(error))
            raise BackendError(f"CuPy cannot run a kernel ({_summary(error)})") from error
        self.detail = properties["name"].decode()
        self._resident_threads: int = properties["multiProcessorCount"] * THREADS_PER_MULTIPROCESSOR

    def _compile(self, definition: ModelDefinition) -> None:
        module = self._cupy.RawModule(code=kernel_source(definition, "cuda"), options=OPTIONS)
        self._workspace_bytes = CheckedKernel(
            module.get_function("workspace_bytes"),
            values=[launch_dtype(definition)],
            arrays=[np.uint64],
        )
        self._draw_parameters = CheckedKernel(
            module.get_function("draw_parameters"),
            values=[launch_dtype(definition)],
            arrays=[np.float32] * 3,
        )
        self._simulate = CheckedKernel(
            module.get_function("simulate"),
            values=[launch_dtype(definition)],
            arrays=[np.float32, np.float32, np.int32, np.uint8, np.uint64, np.float32],
        )

    def _bytes_per_warp(self, launch: Array) -> int:
        answer = self._cupy.zeros(1, np.uint64)
        self._workspace_bytes(1, 1, launch, answer)
        return int(answer.get()[0])

    def block_lanes(self, job: Job) -> int:
        at_once = self.smallest_block(job)
        return max(1, min(int(BLOCK_EFFORT / job.effort), 2**24) // at_once) * at_once

    def smallest_block(self, job: Job) -> int:
        """The replicates of one launch."""
        affordable = int(FIRST_LAUNCH_EFFORT * (job.years + 1) / job.effort)
        return max(1, min(self._resident_threads, affordable) // WARP) * WARP

    def run(self, job: Job, block: Block, stop: Stop) -> Tallies:
        try:
            with self._device:  # the current device belongs to the thread
                return self._run(job, block, stop)
        except self._cupy.cuda.memory.OutOfMemoryError:
            raise BackendError(
                f"The {self.detail} has too little free memory for this run; "
                "keep fewer years or use the cpu back end."
            ) from None

    def _run(self, job: Job, block: Block, stop: Stop) -> Tallies:
        cupy, layout = self._cupy, job.layout
        table = cupy.asarray(np.ascontiguousarray(block.table, np.float32))
        inputs, census_rows = cupy.asarray(job.packed_inputs), cupy.asarray(job.census_rows)
        counters = cupy.zeros(block.points * layout.counters_per_point, np.uint64)
        records = cupy.empty(max(1, layout.record_rows * block.padded_lanes), np.float32)

        launch = whole_block_launch(job, block)
        bytes_per_warp = self._bytes_per_warp(launch)
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        warps = min(self.smallest_block(job), block.padded_lanes) // WARP
        drawn_per_warp = WARP * block.table.shape[1] if job.draws else 0
        affordable = int(free * MEMORY_SHARE) // (bytes_per_warp + 4 * drawn_per_warp)
        warps = max(1, min(warps, affordable))
        workspace = cupy.zeros(warps * bytes_per_warp, np.uint8)
        parameters = cupy.empty(warps * drawn_per_warp, np.float32) if job.draws else table

        for first_lane in range(0, block.lanes, warps * WARP):
            launch["first_lane"] = first_lane
            launch["end_lane"] = min(first_lane + warps * WARP, block.lanes)
            if job.draws:
                self._draw_parameters(warps, WARP, launch, table, inputs, parameters)
            buffers = (parameters, inputs, census_rows, workspace, counters, records)
            self._run_years(launch, job.years + 1, buffers, stop)
        return block.tallies(layout, counters.get(), records.get())

    def _run_years(
        self, launch: Array, censuses: int, buffers: tuple[Any, ...], stop: Stop
    ) -> None:
        lanes = int(launch["end_lane"][0] - launch["first_lane"][0])
        done, stride = 0, 1
        while done < censuses:
            stop.check()
            launch["first_census"] = done
            launch["end_census"] = done = min(done + stride, censuses)
            began = perf_counter()
            self._simulate(-(-lanes // THREADS_PER_BLOCK), THREADS_PER_BLOCK, launch, *buffers)
            self._device.synchronize()
            seconds = max(perf_counter() - began, 1e-6)
            # A growing population can make later years dearer, so the stride grows gently.
            stride = max(1, min(2 * stride, int(stride * LAUNCH_SECONDS / seconds)))


def _summary(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return next((line for line in lines if "error" in line), lines[0] if lines else repr(error))
