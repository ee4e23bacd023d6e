"""What we rely on in other software and in the system, and what happens when that fails."""

import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.engine import make_plan
from gpu_engine.engine.backends import compilers, cpu, cuda, cuda_stream, selection
from gpu_engine.engine.backends.source import kernel_source
from gpu_engine.models import spec_of
from tests.support import census


@pytest.fixture
def cupy_that(tmp_path, monkeypatch):
    """Installs a CuPy that does nothing but this when it is imported."""
    monkeypatch.setattr(os, "environ", {**os.environ, "COLONY_CACHE_DIR": str(tmp_path / "cache")})
    monkeypatch.setattr(selection, "CUPY_START", 0)
    monkeypatch.setattr(selection, "CUPY_RESTART", 0)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    yield (tmp_path / "cupy.py").write_text
    sys.modules.pop("cupy", None)


def test_a_cupy_that_cannot_be_imported_is_passed_over_aloud(cupy_that, capsys, monkeypatch):
    cupy_that("raise OSError(13, 'Permission denied', '/home/nobody/.cupy')")
    monkeypatch.setitem(selection.BACKENDS, "cpu", selection.BACKENDS["reference"])
    assert ge.simulate(ge.model(), 8, 2).attrs["backend"] == "reference"
    said = capsys.readouterr().err
    assert "The GPU is not used, because CuPy cannot be loaded" in said and "cuda12" in said
    with pytest.raises(ge.BackendError, match=r"Permission denied.*NVIDIA driver.*cuda12"):
        ge.simulate(ge.model(), 8, 2, backend="cuda")


@pytest.mark.parametrize("is_usable", [True, False])
def test_cupy_keeps_its_cache_with_ours(cupy_that, tmp_path, monkeypatch, is_usable):
    cupy_that("import os; cache = os.environ['CUPY_CACHE_DIR']")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    if not is_usable:
        (tmp_path / "cache").touch()
    folder = cuda._import_cupy().cache
    assert os.access(folder, os.W_OK) and (folder == str(tmp_path / "cache" / "cupy")) == is_usable


def test_a_slow_first_compile_is_announced_and_gets_only_ascii(emulated_gpu, monkeypatch, capsys):
    sources, module = [], emulated_gpu.RawModule

    def slowly(*, code, options):
        sources.append(code)
        time.sleep(0.1)
        return module(code=code, options=options)

    monkeypatch.setattr(cuda, "PATIENCE_SECONDS", 0.01)
    monkeypatch.setattr(emulated_gpu, "RawModule", slowly)
    monkeypatch.setattr(
        cuda_stream, "kernel_source", lambda *a: "// García 鳥\n" + kernel_source(*a)
    )
    ge.simulate(ge.model(), 8, 2, backend="cuda")
    assert "Compiling the model for this GPU" in capsys.readouterr().err
    assert sources and all(map(str.isascii, sources))


def test_a_device_that_fails_in_mid_run(emulated_gpu, monkeypatch):
    def fail(*_):
        raise RuntimeError("cudaErrorLaunchFailure: unspecified launch failure")

    monkeypatch.setattr(cuda_stream.CudaStream, "_run", fail)
    with pytest.raises(ge.BackendError, match=r"failed during the run \(cudaErrorLaunchFailure"):
        ge.simulate(ge.model(), 8, 2, backend="cuda")


def test_the_terns_lists_are_written_between_barriers(emulated_gpu):
    ge.simulate(ge.model(), 8, 2, backend="cuda")
    launch = next(own for own in emulated_gpu.state.launches if own.name == "simulate")
    assert sum("bar.warp.sync" in line for line in launch.kernel.text) >= 6


def test_a_burn_in_counts_as_effort():
    def job(burn_in):
        model = ge.model("pva", census=census([[99]] * 50), species="shag", burn_in=burn_in)
        return make_plan(spec_of(model), 10**6, 9, 1).job

    assert job(990).effort == 100 * job(0).effort
    lanes = cuda_stream.lanes_at_once(job(990), 10**5)
    assert lanes * 991 * job(990).setup.yearly_effort <= cuda_stream.FIRST_EFFORT


def test_a_compiler_that_lacks_avx_512_builds_for_avx2(monkeypatch, no_gpu):
    if "avx2" not in compilers.supported_simd():
        pytest.skip("this processor has no AVX2")
    expected, load = ge.simulate(ge.model(), 40, 5, backend="cpu"), cpu.load_library

    def without_avx_512(source, compiler, simd):
        if simd.label == "AVX-512":
            raise compilers.CompilerError("zig failed")
        return load(source, compiler, simd)

    monkeypatch.setattr(compilers, "supported_simd", lambda: ["avx512", "avx2"])
    monkeypatch.setattr(cpu, "load_library", without_avx_512)
    monkeypatch.setattr(cpu, "_load", cpu._load.__wrapped__)
    assert cpu.CpuBackend(spec_of(ge.model()).definition).detail.startswith("AVX2")
    xr.testing.assert_equal(ge.simulate(ge.model(), 40, 5, backend="cpu"), expected)


@pytest.mark.parametrize(("status", "labels"), [(0, ["clang++", "g++"]), (2, [])])
def test_macos_is_not_asked_for_compilers_that_it_lacks(monkeypatch, status, labels):
    answer = SimpleNamespace(returncode=status, stdout="", stderr="")
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(compilers, "sys", SimpleNamespace(platform="darwin", executable="python"))
    monkeypatch.setattr(shutil, "which", lambda name: f"/usr/bin/{name}")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: answer)
    assert [own.label for own in compilers.compilers() if own.label != "zig"] == labels


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_memory_check_heeds_a_limit_on_the_address_space():
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))\n"
        "from gpu_engine.core.limits import available_memory; print(available_memory())"
    )
    assert 0 < int(subprocess.check_output([sys.executable, "-c", program])) < 2**30
