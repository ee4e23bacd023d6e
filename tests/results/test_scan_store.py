"""A scan's store survives failures, resumes exactly, and is never silently replaced."""

import errno
import itertools
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.results import zarr_store
from gpu_engine.results.chunk_writer import ChunkWriter
from tests.support import census

VARY = {"adult_survival": [0.0, 0.5, 0.8, 0.9, 0.95], "productivity": np.linspace(0, 1, 7)}
SETTINGS = {
    "replicates": 9,
    "years": 4,
    "backend": "cpu",
    "variables": ["mean_pairs", "final_total"],
}
LONG_VARY = {"adult_survival": np.linspace(0.7, 0.9, 81).round(12)}
LONG = [sys.executable, "-m", "gpu_engine", "scan", "--vary", "adult_survival=0.7:0.9:81"]
LONG += ["--replicates", "1000", "--backend", "cpu", "--threads", "1"]


def scan(store=None, model=None, vary=VARY, **changes):
    return ge.scan(model or ge.model(), vary, store=store, **SETTINGS | changes)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "scan.zarr"


@pytest.fixture
def half_written(store, monkeypatch):
    """The disk fills up in the middle of a block."""
    writes, write_bytes = itertools.count(), Path.write_bytes

    def write(path, content):
        if ".staging" in str(path) and next(writes) >= 42:
            write_bytes(path, content[:5])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write)
        with pytest.raises(OSError, match="No space"):
            scan(store, threads=1)
    return store


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("design", [{}, {"design": "lhs", "points": 37}])
def test_plain_xarray_reads_the_store(store, design):
    settings = {"vary": {"productivity": (0, 1)} if design else VARY, "variables": None, **design}
    scan(store, **settings)
    xr.testing.assert_identical(xr.open_zarr(store).load(), scan(**settings))


def test_unfinished_cells_are_nan_and_zeros_are_zeros(half_written):
    stored, expected = xr.open_zarr(half_written).load(), scan()
    assert 0 < stored.finished.sum() < stored.finished.size
    for name in ("mean_pairs", "final_total", "capped_replicates"):
        xr.testing.assert_equal(stored[name], expected[name].where(stored.finished))
    assert (stored.final_total.sel(adult_survival=0) == 0).all()
    assert ((stored.backend_used == 2) == stored.finished).all()


def test_resuming_runs_only_what_is_missing(half_written, monkeypatch):
    missing = int((~xr.open_zarr(half_written).finished).sum())
    written, write = [], ChunkWriter.write
    monkeypatch.setattr(
        ChunkWriter, "write", lambda *a: (written.append(a[2]["finished"].size), write(*a))
    )
    for _ in range(2):
        xr.testing.assert_identical(scan(half_written), scan())
        assert sum(written) == missing


def test_a_store_alone_is_enough_to_finish_it(half_written):
    xr.testing.assert_identical(ge.replay(half_written, store=half_written), scan())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed 1, not 2"),
        ({"replicates": 10}, "replicates 9, not 10"),
        ({"years": 5}, "years 4, not 5"),
        ({"model": ge.model(adult_fidelity=0.5)}, "adult_fidelity unset, not 0.5"),
        ({"model": ge.model(census=census([[3]]).assign_coords(year=[1988]))}, "another census"),
        ({"vary": {"productivity": [1]}}, "varied"),
        ({"vary": VARY | {"productivity": [1]}}, "7 values of productivity, not 1"),
        (
            {"vary": VARY | {"productivity": np.linspace(0.5, 1, 7)}},
            "productivity 0.0 in place of 0.5",
        ),
        ({"variables": ["mean_pairs"]}, "the variable final_total"),
        ({"keep_years": "last"}, "5 values of year, not 1"),
        ({"backend": "reference"}, "the back end cpu, not reference"),
    ],
)
def test_other_settings_are_refused_by_name(half_written, changes, message):
    before = xr.open_zarr(half_written).load()
    with pytest.raises(ge.InputError, match=message):
        scan(half_written, **changes)
    xr.testing.assert_identical(xr.open_zarr(half_written).load(), before)


def test_overwrite_replaces_only_our_stores(half_written, tmp_path):
    xr.testing.assert_identical(scan(half_written, seed=2, overwrite=True), scan(seed=2))
    theirs = tmp_path / "theirs.zarr"
    xr.Dataset({"x": 1}).to_zarr(theirs, consolidated=False)
    for path in (theirs, tmp_path):
        with pytest.raises(ge.InputError, match="not a colony-ensemble store"):
            scan(path, overwrite=True)
    assert xr.open_zarr(theirs, consolidated=False).x == 1


def test_a_writer_from_an_earlier_claim_cannot_write(store, monkeypatch):
    calls, write = [], ChunkWriter.write
    monkeypatch.setattr(ChunkWriter, "write", lambda *a: (calls.append(a), write(*a)))
    scan(store)
    scan(store, seed=2, overwrite=True)
    with pytest.raises(ge.InputError, match="cannot reach"):
        write(*calls[0])


def finished_chunks(store):
    return len(list((store / "finished").glob("c.*")))


@pytest.mark.slow
def test_sigkill_at_any_moment_loses_only_time(store):
    expected = ge.scan(ge.model(), LONG_VARY, backend="cpu")
    # While the store is being made, between blocks, and in the middle of writing one.
    moments = [
        lambda: any(store.parent.glob(".*.partial/*/zarr.json")),
        lambda: finished_chunks(store) >= 2,
        lambda: finished_chunks(store) >= 4 and any(store.glob(".staging*/*")),
        lambda: len(list((store / "mean_pairs").glob("c.*"))) >= 9,
    ]
    for reached in moments:
        with subprocess.Popen(LONG, cwd=store.parent) as process:
            while process.poll() is None and not reached():
                time.sleep(0.0005)
            process.kill()
        assert process.returncode != 0
    stored = xr.open_zarr(store, chunks=None)
    assert not stored.finished.all()
    xr.testing.assert_equal(stored.where(stored.finished), expected.where(stored.finished))
    xr.testing.assert_identical(
        ge.scan(ge.model(), LONG_VARY, backend="cpu", store=store), expected
    )


@pytest.mark.slow
def test_two_processes_on_one_store(store):
    processes = [
        subprocess.Popen(LONG, cwd=store.parent, stderr=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    messages = [process.communicate()[1] for process in processes]
    for process, message in zip(processes, messages, strict=True):
        assert process.returncode == 0 or (process.returncode == 2 and "Another process" in message)
    xr.testing.assert_identical(
        xr.open_zarr(store).load(), ge.scan(ge.model(), LONG_VARY, backend="cpu")
    )


def test_a_store_that_another_process_makes_first_is_resumed(store, monkeypatch):
    add_dataset = zarr_store.add_dataset

    def lose_the_race(*call):
        monkeypatch.undo()
        scan(store)
        add_dataset(*call)

    monkeypatch.setattr(zarr_store, "add_dataset", lose_the_race)
    xr.testing.assert_identical(scan(store), scan())
    assert list(store.parent.iterdir()) == [store]


def test_a_store_in_use_is_not_overwritten(store, monkeypatch):
    refusals, write = [], ChunkWriter.write

    def write_and_intrude(*call):
        if not refusals:
            with pytest.raises(ge.InputError, match="Another process") as refusal:
                scan(store, seed=2, overwrite=True)
            refusals.append(refusal)
        write(*call)

    monkeypatch.setattr(ChunkWriter, "write", write_and_intrude)
    xr.testing.assert_identical(scan(store, threads=1), scan())


def test_every_kind_of_result_replays(tmp_path):
    model = ge.model(preset="regulated", census=census([[90, 80], [4, np.nan]], [True, False]))
    common = {
        "years": 5,
        "seed": 7,
        "backend": "cpu",
        "overwrite": True,
        "store": tmp_path / "a.zarr",
    }
    for make in (
        lambda: ge.simulate(model, 9, keep="replicates", **common),
        lambda: ge.scan(
            model,
            {"productivity": (0, 1)},
            3,
            design="sobol",
            points=5,
            keep_years="last",
            **common,
        ),
        lambda: ge.tipping_map(
            model, "adult_survival", (0.1, 1), {"productivity": [1, 2]}, **common
        ),
        lambda: ge.sensitivity(
            model, {"productivity": None, "adult_survival": (0.7, 0.8)}, points=8, **common
        ),
    ):
        original = make().load()
        xr.testing.assert_identical(ge.replay(common["store"]), original)


@pytest.fixture
def format_1(tmp_path):
    """Stores written by the first release. Never regenerate them."""
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    return tmp_path


def test_format_1_stores_open_whole(format_1, colony):
    expected = json.loads((format_1 / "expected.json").read_text())
    assert set(expected) == {"run.zarr", "scan.zarr", "map.zarr", "sensitivity.zarr"}
    for name, variables in expected.items():
        stored = xr.open_zarr(format_1 / name)
        assert stored.attrs["format_version"] == 1
        for variable, values in variables.items():
            np.testing.assert_array_equal(stored[variable], values)
        assert colony("plot", name)[0] == 0
        assert set(variables) <= set(ge.replay(name).variables)


def test_a_later_format_is_refused(format_1):
    metadata = format_1 / "run.zarr" / "zarr.json"
    metadata.write_text(metadata.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(ge.InputError, match="format version 99"):
        ge.replay(metadata.parent)


def test_another_release_does_not_resume(half_written, monkeypatch):
    stored = xr.open_zarr(half_written).attrs["versions"]
    metadata = half_written / "zarr.json"
    changed = json.dumps(json.loads(stored) | {"colony-ensemble": "0.0.1"})
    metadata.write_text(metadata.read_text().replace(json.dumps(stored), json.dumps(changed)))
    with pytest.raises(ge.InputError, match=r"0\.0\.1"):
        scan(half_written)
