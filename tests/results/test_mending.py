"""A store is whole and right, or says what is missing, and the same command mends it."""

import errno
import itertools
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.engine import make_plan
from gpu_engine.engine.scan.plan import plan_scan
from gpu_engine.models import spec_of
from gpu_engine.models.design import Design
from gpu_engine.results.stores.scan_files import ScanFiles
from tests.results.scans import VARY, killed_after, scan

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[20] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "lost": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "one bit": flip_a_bit,
}


@pytest.mark.parametrize(
    "damage", [pytest.param(x, marks=[pytest.mark.slow] * (x != "lost")) for x in DAMAGE]
)
def test_a_damaged_chunk_is_named_and_mended(store, layout, damage, colony, points_run):
    expected = scan(store).load()
    DAMAGE[damage](store / "mean_pairs" / "c.1.0.0.0")
    status, said, _ = colony("status scan.zarr")
    assert status == 0 and "mean_pairs/c.1.0.0.0" in said and "same command" in said
    status, _, complaint = colony("plot scan.zarr")
    assert status == 2 and "mean_pairs/c.1.0.0.0" in complaint
    points_run.clear()
    xr.testing.assert_identical(scan(store), expected)
    assert 0 < sum(points_run) < 35 and f"spoils {sum(points_run)} points" in said
    assert "It is whole" in colony("status scan.zarr")[1]


def test_a_kill_while_mending_leaves_the_spoilt_points_unfinished(store):
    scan(store)
    (store / "mean_pairs" / "c.1.0.0.0").unlink()
    with killed_after(0):
        scan(store)
    stored = xr.open_zarr(store)
    assert (stored.finished == stored.mean_pairs.notnull().all(["year", "site"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["zarr.json", "productivity/c/0", "finished", "mean_pairs"])
def test_lost_labels_and_arrays_are_restored(store, colony, lost):
    expected = scan(store).load()
    (shutil.rmtree if (store / lost).is_dir() else Path.unlink)(store / lost)
    assert f"Lost or damaged: {lost}" in colony("status scan.zarr")[1]
    scan(store)
    xr.testing.assert_identical(xr.open_zarr(store).load(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["lost", "cut short"])
def test_damage_to_any_other_result_is_named(colony, damage):
    colony("run --replicates 9 --years 2 --no-plot --out a.zarr")
    DAMAGE[damage](Path("a.zarr/mean_total_pairs/c/0"))
    assert "damaged: mean_total_pairs" in colony("status a.zarr")[1]
    assert colony("report a.zarr")[0] == 2


@pytest.mark.parametrize("layout", ["shards"], indirect=True)
def test_blocks_that_wait_for_their_shard_are_not_run_again(store, layout, points_run, colony):
    with killed_after(11):
        scan(store, threads=1)
    waiting = sorted(store.glob(".blocks/*/*"))
    assert len(waiting) == 3 and "Finished: 20 of 35" in colony("status scan.zarr")[1]
    flip_a_bit(waiting[0])
    points_run.clear()
    result = scan(store)
    assert sum(points_run) == 35 - 20 + 2 and not (store / ".blocks").exists()
    xr.testing.assert_identical(xr.open_zarr(store).load(), result.load())
    xr.testing.assert_identical(result, scan())


@pytest.mark.parametrize("layout", ["shards"], indirect=True)
def test_a_kill_while_a_shard_is_packed_loses_nothing(store, layout, points_run):
    with killed_after(0, ScanFiles, "_joined"):
        scan(store, threads=1)
    points_run.clear()
    result = scan(store)
    assert sum(points_run) <= 35 - 14
    xr.testing.assert_identical(result, scan())


@pytest.mark.parametrize("shape", [(10**6,), (1000, 1000), (100, 100, 100), (7, 142_858)])
def test_a_million_points_make_few_files(shape):
    names = "adult_survival", "productivity", "adult_fidelity"
    design = Design("grid", {k: np.linspace(0, 1, n) for k, n in zip(names, shape, strict=False)})
    planned = plan_scan(make_plan(spec_of(ge.model()), 128, 50, 1), design, None)
    arrays = len(planned.plan.variables) + 2
    assert len(list(planned.tiling.shards())) * arrays + 200 < 5_000
    assert math.prod(planned.tiling.block) < 2_000  # so that a kill loses seconds


@pytest.mark.parametrize("encoding", ["kept", "dropped"])
def test_a_half_finished_copy_by_xarray_is_finished(half_written, tmp_path, points_run, encoding):
    half, copy = xr.open_zarr(half_written).load(), tmp_path / "copy.zarr"
    (half if encoding == "kept" else half.drop_encoding()).to_zarr(copy)
    points_run.clear()
    result = scan(copy)
    assert sum(points_run) == (~half.finished).sum()
    xr.testing.assert_identical(result, scan())


@pytest.mark.slow
def test_a_copy_of_a_damaged_scan_is_mended(store, tmp_path):
    scan(store)
    (store / "final_total" / "c.1.0.0").unlink()
    xr.open_zarr(store).load().to_zarr(tmp_path / "copy.zarr")
    xr.testing.assert_identical(scan(tmp_path / "copy.zarr"), scan())


def test_blank_chunks_that_another_program_wrote_are_not_taken_as_finished(half_written):
    xr.open_zarr(half_written).load().to_zarr(half_written, mode="a", write_empty_chunks=True)
    assert len(list(half_written.glob("finished/c.*"))) == 20
    xr.testing.assert_identical(scan(half_written), scan())


def test_a_copy_with_less_precision_is_refused(half_written, tmp_path):
    half = xr.open_zarr(half_written).load().drop_encoding()
    half.assign(final_total=half.final_total.astype("f4")).to_zarr(tmp_path / "copy.zarr")
    with pytest.raises(ge.InputError, match="final_total of another type"):
        scan(tmp_path / "copy.zarr")


def test_writes_that_vanish_are_never_a_success(store, monkeypatch):
    write = ScanFiles.write
    monkeypatch.setattr(ScanFiles, "write", lambda *a: a[1] == (1, 1) or write(*a))
    with pytest.raises(ge.InputError, match="still lacks 2 points"):
        scan(store)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["write_bytes", "replace"])
def test_passing_write_errors_change_nothing(store, layout, monkeypatch, method):
    calls, real = itertools.count(1), getattr(Path, method)

    def failing(path, argument):
        if store in path.parents and next(calls) % 23 == 0:
            raise OSError(errno.EIO, "Input/output error")
        return real(path, argument)

    monkeypatch.setattr(Path, method, failing)
    xr.testing.assert_identical(scan(store, threads=1), scan())
    assert next(calls) > 46


def add_a_variable(store):
    total = xr.open_zarr(store).final_total.mean("replicate").load()
    xr.Dataset({"mine": total.drop_encoding()}).to_zarr(store, mode="a")
    assert "creator" not in xr.open_zarr(store).attrs


def test_a_store_with_an_added_variable_is_still_ours(half_written, colony):
    add_a_variable(half_written)
    assert "holds a scan of tern" in colony("status scan.zarr")[1]
    scan(half_written)
    stored = xr.open_zarr(half_written).load()
    xr.testing.assert_identical(stored.drop_vars("mine"), scan())
    with pytest.raises(ge.InputError, match="added variable mine"):
        scan(half_written, vary=VARY | {"productivity": np.linspace(0, 1, 13)}, extend=True)


def test_without_a_manifest_the_cause_of_lost_attributes_is_named(half_written):
    (half_written / ".colony.json").unlink()
    add_a_variable(half_written)
    with pytest.raises(ge.InputError, match=r'lost the attributes.*mode="a"'):
        scan(half_written)


def test_a_change_of_back_end_is_told(half_written, monkeypatch, no_gpu):
    monkeypatch.setattr("gpu_engine.engine.backends.cpu.compilers", list)
    with pytest.warns(RuntimeWarning, match="begun on the cpu back end and goes on with reference"):
        scan(half_written, backend="auto")
