"""Stores at URLs and in zarr's own objects, and what is said of their credentials."""

import traceback
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

import gpu_engine as ge
from gpu_engine.core.secrets import without_secrets
from tests.results.scans import killed_after, scan

STORES = {
    "memory url": lambda folder: f"memory://{folder.name}/a.zarr",
    "file url": lambda folder: (folder / "a.zarr").as_uri(),
    "MemoryStore": lambda folder: MemoryStore(),
    "LocalStore": lambda folder: LocalStore(folder / "a.zarr"),
    "FsspecStore": lambda folder: FsspecStore.from_url(f"memory://{folder.name}/b.zarr"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", STORES)
def test_a_scan_is_stopped_resumed_and_replayed(tmp_path, layout, points_run, kind):
    store, expected = STORES[kind](tmp_path), scan()
    with killed_after(7):
        scan(store, threads=1)
    points_run.clear()
    xr.testing.assert_identical(scan(store), expected)
    assert sum(points_run) == 35 - 13
    xr.testing.assert_identical(xr.open_zarr(store, chunks=None).load(), expected)
    xr.testing.assert_identical(ge.replay(store), expected)


@pytest.mark.slow
def test_commands_take_urls(colony, tmp_path):
    url = f"memory://{tmp_path.name}/a.zarr"
    run = f"run --replicates 9 --years 2 --keep replicates --no-plot --out {url}"
    assert colony(run)[0] == 0 and "already holds" in colony(run)[2]
    for line in (f"status {url}", f"plot {url}", f"report {url}", f"replay {url} --out b.zarr"):
        assert colony(line)[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == {"a.zarr.png", "report.html", "b.zarr"}
    xr.testing.assert_identical(xr.open_zarr(url).load(), xr.open_zarr("b.zarr").load())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("status nosuch://a.zarr", "Protocol not known"),
        ("status memory://absent.zarr", "does not exist"),
        ("run --out memory://a.csv", "must end in .zarr"),
    ],
)
def test_a_bad_address_is_one_sentence(colony, line, message):
    status, _, said = colony(line)
    assert status == 2 and message in said and said.count("\n") == 1


def test_a_store_that_can_only_be_read(store, tmp_path):
    expected = scan(store).load()
    with pytest.raises(ge.InputError, match="cannot be written"):
        scan(ZipStore(tmp_path / "a.zip", mode="w"))
    xr.testing.assert_identical(ge.replay(LocalStore(store, read_only=True)), expected)


class Guarded(MemoryFileSystem):
    """Its errors quote the password, as those of real libraries can."""

    protocol, refuses = "guarded", False

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.rpartition("@")[2].removeprefix("guarded://"))

    def pipe_file(self, path, *arguments, **options):
        if Guarded.refuses:
            raise RuntimeError("login ann with hunter/2pass was refused")
        super().pipe_file(path, *arguments, **options)


@pytest.mark.slow
def test_credentials_are_never_shown_or_stored(colony, tmp_path, monkeypatch):
    fsspec.register_implementation("guarded", Guarded, clobber=True)
    url = f"guarded://ann:hunter/2pass@{tmp_path.name}/a.zarr"
    line = f"scan --vary productivity=1,2 --replicates 4 --years 2 --out {url}"
    lines = line, line, f"{line} --seed 2", f"status {url}", f"plot {url}", f"report {url}"
    outcomes = [colony(own) for own in (*lines, f"report {url} --seed 2", line[:-1])]
    assert [status for status, *_ in outcomes] == [0, 0, 2, 0, 0, 0, 2, 2]
    shown = [outcomes, list(tmp_path.iterdir()), Path("report.html").read_text("utf-8")]
    shown += Guarded().cat(tmp_path.name, recursive=True, on_error="omit").values()
    monkeypatch.setattr(Guarded, "refuses", True)
    given = FsspecStore.from_url("guarded://b.zarr", {"password": "hunter/2pass"})
    for store in (url, given):
        with pytest.raises(OSError, match="was refused") as failure:
            scan(store)
        shown += traceback.format_exception(failure.value)
    assert len(shown) > 100 and "hunter" not in str(shown) and "2pass" not in str(shown)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("at s3://KEY:a/b+c@bucket/x.zarr.", "at s3://bucket/x.zarr."),
        ("'https://host/x.zarr?sig=abc&t=1' failed", "'https://host/x.zarr' failed"),
        ("https://token@host/x.zarr", "https://host/x.zarr"),
        ("s3://bucket/run@2.zarr; did you mean it?", "s3://bucket/run@2.zarr; did you mean it?"),
    ],
)
def test_what_is_hidden_of_a_url(text, shown):
    assert without_secrets(text) == shown


@pytest.mark.parametrize("name", ["farm[1]", "farm?", "f*"])
def test_a_name_like_a_pattern_never_reaches_another_store(tmp_path, name):
    first = scan(f"memory://{tmp_path}/farm1.zarr").load()
    files = fsspec.filesystem("memory").find(str(tmp_path))
    with pytest.raises(ge.InputError, match="would be taken as a pattern"):
        scan(f"memory://{tmp_path}/{name}.zarr", overwrite=True)
    assert fsspec.filesystem("memory").find(str(tmp_path)) == files
    for folder in ("farm1", name, name):  # on disk a name is only a name
        scan(tmp_path / f"{folder}.zarr", overwrite=True)
    xr.testing.assert_identical(scan(tmp_path / "farm1.zarr"), first)
