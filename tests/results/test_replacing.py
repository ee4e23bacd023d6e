"""Extending and overwriting: the old result stays until the new one is whole."""

import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import MemoryStore

import gpu_engine as ge
from gpu_engine.results.stores.places import Place
from tests.results.scans import VARY, Killed, killed_after, scan

LARGER = {"adult_survival": [0.95, 0.0, 0.5, 0.7, 0.8, 0.9], "productivity": np.linspace(0, 1, 19)}
TABLE = pd.DataFrame({"productivity": np.linspace(0, 2, 9), "adult_survival": 0.8})
SOBOL = {"vary": {"productivity": (0, 2), "adult_survival": (0.5, 1)}, "design": "sobol"}
DESIGNS = {
    "grid": ({}, {"vary": LARGER}, 6 * 19 - 35),
    "table": ({"vary": TABLE[2:7]}, {"vary": pd.concat([TABLE[::-1], TABLE[3:4]])}, 4),
    "sobol": (SOBOL | {"points": 20}, SOBOL | {"points": 50}, 30),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_extending_runs_only_the_new_points(store, layout, points_run, design):
    small, large, new = DESIGNS[design]
    scan(store, **small)
    with pytest.raises(ge.InputError, match="pass --extend"):
        scan(store, **large)
    points_run.clear()
    for _ in range(2):
        scan(store, **large, extend=True)
    assert sum(points_run) == new
    xr.testing.assert_identical(xr.open_zarr(store).load(), scan(**large))


@pytest.mark.slow
def test_an_unfinished_scan_extends(store, layout, points_run):
    with killed_after(7):
        scan(store, threads=1)
    points_run.clear()
    extended = scan(store, vary=LARGER, extend=True)
    assert sum(points_run) == 6 * 19 - 13
    xr.testing.assert_identical(extended, scan(vary=LARGER))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": LARGER | {"productivity": [0, 1]}}, "lacks .adult_survival 0, productivity 0.16"),
        ({"vary": LARGER, "seed": 2}, "seed 1, not 2"),
        ({"vary": LARGER, "overwrite": True}, "do not ask to overwrite"),
    ],
)
def test_what_is_no_extension_is_refused(store, changes, message):
    before = scan(store)
    with pytest.raises(ge.InputError, match=message):
        scan(store, extend=True, **changes)
    xr.testing.assert_identical(before, scan())


@pytest.mark.slow
def test_the_command_extends(colony):
    line = "scan --replicates 4 --years 2 --variables mean_final_total --vary productivity=0:1:"
    assert colony(line + "4")[0] == 0
    status, _, said = colony(line + "10 --extend")
    assert status == 0 and "has 4 of 10 points" in said


REPLACEMENTS = {"extend": {"vary": LARGER}, "overwrite": {"seed": 2}}


@pytest.mark.slow
@pytest.mark.parametrize("how", REPLACEMENTS)
def test_a_kill_keeps_the_old_scan_and_the_new_work(store, points_run, colony, how):
    old, new = scan(store).load(), REPLACEMENTS[how]
    with killed_after(5):
        scan(store, **new, **{how: True}, threads=1)
    xr.testing.assert_identical(xr.open_zarr(store).load(), old)
    assert "It is to be replaced by a scan" in colony("status scan.zarr")[1]
    points_run.clear()
    result = scan(store, **new, **{how: True})
    assert sum(points_run) < (35 if how == "overwrite" else 6 * 19 - 35) - 5
    xr.testing.assert_identical(result, scan(**new))


@pytest.mark.slow
def test_an_unfinished_extension_is_not_thrown_away_for_another(store):
    scan(store)
    with killed_after(5):
        scan(store, vary=LARGER, extend=True, threads=1)
    with pytest.raises(ge.InputError, match="finish that with its own command"):
        scan(store, vary=VARY | {"productivity": np.linspace(0, 1, 13)}, extend=True)


def test_a_stopped_command_that_overwrites_resumes_its_own_scan(half_written, points_run):
    scan(half_written, overwrite=True)
    assert sum(points_run) < 35
    points_run.clear()
    scan(half_written, overwrite=True)
    assert sum(points_run) == 35


TINY = {"vary": {"productivity": [1]}, "variables": ["mean_final_total"]}
WRITERS = {
    "extend": lambda store: scan(
        store, **TINY | {"vary": {"productivity": [0, 1]}}, extend=bool(store)
    ),
    "another kind": lambda store: ge.sensitivity(
        ge.model(), "productivity", 1, points=8, backend="cpu", store=store, overwrite=True
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["folder", "keyed"])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_kill_at_every_step_of_a_replacement(tmp_path, monkeypatch, writer, kind):
    write, files, change = WRITERS[writer], {}, Place._change
    old = scan(tmp_path / "old" if kind == "folder" else MemoryStore(files), **TINY).load()
    new, outcomes = write(None), []
    for step in itertools.count():
        store = MemoryStore(dict(files)) if files else tmp_path / str(step)
        if not files:
            shutil.copytree(tmp_path / "old", store)
        calls = itertools.count()

        def dying(place, action, calls=calls, step=step):
            if place.claim and next(calls) >= step:
                raise Killed
            change(place, action)

        with monkeypatch.context() as patch:
            patch.setattr(Place, "_change", dying)
            try:
                write(store)
                break
            except Killed:
                pass
        try:
            seen = xr.open_zarr(store, consolidated=True, zarr_format=3).load()
            outcomes.append("old" if seen.identical(old) else "new" if seen.identical(new) else "?")
        except FileNotFoundError:
            outcomes.append("moving")
        xr.testing.assert_identical(write(store), new)
    assert [name for name, _ in itertools.groupby(outcomes)][:2] == ["old", "moving"]
    assert "?" not in outcomes


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["scan", "simulate"])
def test_a_returned_result_never_takes_anothers_values(store, verb):
    def make(**changes):
        if verb == "scan":
            return scan(store, **changes)
        return ge.simulate(ge.model(), 9, 3, backend="cpu", store=store, **changes)

    first, loaded = make(), make(overwrite=True).load()
    assert not make(seed=2, overwrite=True).mean_pairs.equals(loaded.mean_pairs)
    with pytest.raises(ge.InputError, match=r"was replaced.*\.load\(\)"):
        first.mean_pairs.load()
