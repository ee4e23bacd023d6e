"""The real cuda back end, driven through the CuPy double."""

import itertools

import numpy as np
import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.engine.backends import cuda
from gpu_engine.engine.backends.compilers import supported_simd
from gpu_engine.models.built_in.tern import TERN

FAULTY = """
extern "C" __global__ void fill(int count, float* out) {
  if (threadIdx.x < count) out[threadIdx.x] = 7.0f;
}
extern "C" __global__ void diverge(int count, float* out) {
  if (threadIdx.x < count) out[0] = __any_sync(0xffffffffu, true);
}
"""


def simulation_launches(gpu):
    return [launch for launch in gpu.state.launches if launch.name == "simulate"]


def test_the_double_catches_what_a_device_would_let_pass(emulated_gpu):
    module, out = emulated_gpu.RawModule(code=FAULTY), emulated_gpu.zeros(10, np.float32)
    fill = module.get_function("fill")
    fill((1,), (32,), (np.int32(10), out))
    assert (out.get() == 7).all()
    with pytest.raises(emulated_gpu.KernelError, match="out of bounds"):
        fill((1,), (32,), (np.int32(11), out))
    doubles = emulated_gpu.zeros(10, np.float64)
    for arguments in ((10, out), (np.int64(10), out), (np.int32(10), doubles), (np.int32(10),)):
        with pytest.raises(TypeError, match="fill takes"):
            fill((1,), (32,), arguments)
    with pytest.raises(emulated_gpu.KernelError, match="warp"):
        module.get_function("diverge")((1,), (32,), (np.int32(5), out))


def test_the_back_end_checks_arguments_before_cupy_sees_them(emulated_gpu):
    calls = []
    kernel = cuda.CheckedKernel(
        lambda *call: calls.append(call), values=[np.dtype(np.int32)], arrays=[np.float32]
    )
    good = emulated_gpu.zeros(4, np.float32)
    strided = emulated_gpu.ndarray(np.zeros(8, np.float32)[::2])
    for arguments in (
        (3, good),
        (np.int64(3), good),
        (np.zeros(2, np.int32), good),
        (np.int32(3), emulated_gpu.zeros(4, np.float64)),
        (np.int32(3), np.zeros(4, np.float32)),
        (np.int32(3), strided),
    ):
        with pytest.raises(TypeError, match="kernel argument"):
            kernel(1, 32, *arguments)
    kernel(1, 32, np.int32(3), good)
    assert len(calls) == 1


@pytest.mark.skipif(supported_simd()[0] == "sse2", reason="SSE2 has no fused multiply-add")
@pytest.mark.parametrize("case", TERN.equivalence_cases)
def test_the_emulated_device_gives_the_cpus_bits(emulated_gpu, case):
    model = ge.model(**TERN.equivalence_cases[case])
    a, b = (
        ge.simulate(model, 70, 20, backend=name, keep="trajectories") for name in ("cuda", "cpu")
    )
    xr.testing.assert_equal(a, b)


def test_little_device_memory_means_more_launches_and_the_same_result(emulated_gpu):
    roomy = ge.simulate(ge.model(), 200, 4, backend="cuda")
    assert max(launch.threads for launch in simulation_launches(emulated_gpu)) == 256

    emulated_gpu.reset(memory=400_000)
    xr.testing.assert_equal(ge.simulate(ge.model(), 200, 4, backend="cuda"), roomy)
    launches = simulation_launches(emulated_gpu)
    assert len({int(launch.first["first_lane"][0]) for launch in launches}) > 2
    assert len(emulated_gpu.state.downloads) < len(launches) / 2  # tallies stay on the device

    emulated_gpu.reset(memory=20_000)
    with pytest.raises(ge.BackendError, match="too little free memory"):
        ge.simulate(ge.model(), 200, 4, backend="cuda")


def test_a_slow_device_gets_fewer_years_in_a_launch(emulated_gpu, monkeypatch):
    def longest_launch(seconds_per_launch):
        emulated_gpu.reset()
        clock = itertools.count(step=seconds_per_launch)
        monkeypatch.setattr(cuda, "perf_counter", lambda: next(clock))
        result = ge.simulate(ge.model(), 32, 30, backend="cuda")
        launches = [launch.first[0] for launch in simulation_launches(emulated_gpu)]
        return max(launch["end_census"] - launch["first_census"] for launch in launches), result

    (fast, fast_result), (slow, slow_result) = longest_launch(0.001), longest_launch(0.15)
    assert (fast, slow) == (16, 1)
    xr.testing.assert_equal(fast_result, slow_result)


def test_auto_takes_a_working_device(emulated_gpu, capsys):
    assert ge.simulate(ge.model(), 2, 1).attrs["backend"] == "cuda"
    assert capsys.readouterr().err == "Using the cuda back end (emulated device).\n"


def test_a_device_that_fails_at_first_use_is_passed_over(emulated_gpu, monkeypatch):
    def fail(self, name):
        raise RuntimeError("cudaErrorInsufficientDriver")

    monkeypatch.setattr(emulated_gpu.RawModule, "get_function", fail)
    assert ge.simulate(ge.model(), 2, 1).attrs["backend"] == "cpu"
    with pytest.raises(ge.BackendError, match="cudaErrorInsufficientDriver"):
        ge.simulate(ge.model(), 2, 1, backend="cuda")
