"""The cpu back end's compilers and cache, when things go wrong."""

import shutil
import sys

import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.engine.backends import compilers, cpu
from gpu_engine.engine.backends.compilers import Compiler, choose_simd
from gpu_engine.engine.backends.library_cache import load_library

ANSWER = 'extern "C" __attribute__((visibility("default"))) int answer() { return 42; }'
pytestmark = pytest.mark.usefixtures("no_gpu")


@pytest.fixture(autouse=True)
def forget_loaded_libraries():
    cpu._load.cache_clear()
    yield
    cpu._load.cache_clear()


def run(backend="auto"):
    return ge.simulate(ge.model(), 40, 5, backend=backend)


def script(tmp_path, body):
    path = tmp_path / "compiler.py"
    path.write_text(f"import sys\n{body}")
    return Compiler("fake", (sys.executable, str(path)))


def test_with_no_compiler_the_reference_runs(monkeypatch, capsys):
    monkeypatch.setattr(cpu, "compilers", list)
    xr.testing.assert_equal(run(), run("reference"))
    (notice,) = capsys.readouterr().err.splitlines()
    assert "reference" in notice and "no C++ compiler" in notice and "`compiler` extra" in notice
    with pytest.raises(ge.BackendError, match="no C\\+\\+ compiler was found"):
        run("cpu")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("sys.exit('error: out of order')", "out of order"),
        ("pass", "wrote no library"),
        ("'-o' in sys.argv and open(sys.argv[-1], 'w').write('junk')", "no usable library"),
    ],
)
def test_with_only_a_broken_compiler_the_reference_runs(monkeypatch, capsys, tmp_path, body, cause):
    monkeypatch.setenv("COLONY_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cpu, "compilers", lambda: [script(tmp_path, body)])
    assert run().attrs["backend"] == "reference"
    (notice,) = capsys.readouterr().err.splitlines()
    assert cause in notice


@pytest.mark.parametrize("command", ["no-such-compiler", "unclosed 'quote"])
def test_a_broken_cxx_gives_way_to_the_next_compiler(monkeypatch, capsys, command):
    expected = run("cpu")
    monkeypatch.setenv("CXX", command)
    xr.testing.assert_equal(run("cpu"), expected)
    assert f"$CXX ({command}) cannot be run" in capsys.readouterr().err


@pytest.mark.slow
def test_zig_alone_gives_the_same_bits(monkeypatch, capsys):
    expected = run("cpu")
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(shutil, "which", lambda name: None)
    xr.testing.assert_equal(run(), expected)
    assert "zig" in capsys.readouterr().err


@pytest.mark.slow
def test_an_unusable_cache_folder_still_compiles(monkeypatch, capsys, tmp_path):
    expected = run("cpu")
    cpu._load.cache_clear()
    (tmp_path / "file").touch()  # unlike permissions, this stops root too
    monkeypatch.setenv("COLONY_CACHE_DIR", str(tmp_path / "file" / "cache"))
    xr.testing.assert_equal(run("cpu"), expected)
    assert "set COLONY_CACHE_DIR" in capsys.readouterr().err


def test_the_cache_is_keyed_reused_and_checked(monkeypatch, tmp_path):
    monkeypatch.setenv("COLONY_CACHE_DIR", str(tmp_path))
    compiler, simd = next(compilers.compilers()), choose_simd()
    builds, compile_ = [], Compiler.compile
    monkeypatch.setattr(Compiler, "compile", lambda *a: (builds.append(a), compile_(*a)))

    for _ in range(2):
        assert load_library(ANSWER, compiler, simd).answer() == 42
    assert len(builds) == 1

    (library,) = tmp_path.iterdir()
    damaged = library.read_bytes()[:2000]
    library.unlink()
    library.write_bytes(damaged)
    assert load_library(ANSWER, compiler, simd).answer() == 42
    assert load_library(ANSWER.replace("42", "43"), compiler, simd).answer() == 43
    load_library(ANSWER, compiler, compilers.Simd("other", (), ()))
    assert len(builds) == 4
