"""Every verb with a store resumes from it."""

import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.engine.backends.cpu import CpuBackend
from gpu_engine.results.stores import journal
from tests.results.scans import killed_after
from tests.support import colonies

COUNTS = [[300, 320, 310, 335, 340, 330], [90, 80, 85, 70, 75, 72]]
SMALL = {"years": 4, "replicates": 640}
VERBS = {
    "simulate": lambda model, **how: ge.simulate(model, 20_000, 4, **how),
    "every replicate": lambda model, **how: ge.simulate(
        model, 3_000, 4, keep="trajectories", **how
    ),
    "compare": lambda model, **how: ge.compare(model, None, 1_500, 4, **how),
    "source_sink": lambda model, **how: ge.source_sink(model, **SMALL, **how),
    "sensitivity": lambda model, **how: ge.sensitivity(model, "productivity", 3, points=64, **how),
    "tipping_map": lambda model, **how: ge.tipping_map(
        model, "adult_survival", (0.5, 0.99), {"productivity": [1, 2]}, **SMALL, **how
    ),
    "hindcast": lambda model, **how: ge.hindcast(
        model, origins=[2002, 2003, 2004], horizon=1, calibrate=False, replicates=640, **how
    ),
}


@pytest.fixture
def lanes_run(monkeypatch):
    """In small blocks, each of which is saved."""
    counts, run = [], CpuBackend.run
    monkeypatch.setattr(journal.Journal, "is_due", True)
    monkeypatch.setattr(CpuBackend, "block_lanes", lambda *_: 512)
    monkeypatch.setattr(CpuBackend, "run", lambda *a: (counts.append(a[2].lanes), run(*a))[1])
    return counts


@pytest.fixture
def model():
    return colonies(COUNTS, scenarios={"cull": {"remove_birds": 9}})


@pytest.mark.parametrize(
    "verb", [pytest.param(x, marks=[pytest.mark.slow] * (x != "simulate")) for x in VERBS]
)
def test_a_stopped_verb_resumes(store, model, lanes_run, colony, verb):
    expected = VERBS[verb](model, backend="cpu", threads=1)
    blocks, whole = len(lanes_run), sum(lanes_run)
    with killed_after(blocks * 3 // 4, CpuBackend, "run"):
        VERBS[verb](model, backend="cpu", threads=1, store=store)
    assert "of an unfinished run" in colony("status scan.zarr")[1]
    lanes_run.clear()
    resumed = VERBS[verb](model, backend="cpu", threads=2, store=store)
    assert sum(lanes_run) < 0.75 * whole and not (store / ".journal").exists()
    xr.testing.assert_identical(resumed, expected)
    xr.testing.assert_identical(xr.open_zarr(store, decode_timedelta=False).load(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["seed", "rate", "counts", "damage", "lost chunk"])
def test_what_was_kept_is_used_only_if_it_is_right(store, model, lanes_run, change, capsys):
    run, how = VERBS["every replicate"], {"backend": "cpu", "threads": 1}
    with killed_after(4, CpuBackend, "run"):
        run(model, **how, store=store)
    (kept,) = store.glob(".journal/*")
    if change == "damage":
        kept.write_bytes(kept.read_bytes()[:-50])
    if change == "lost chunk":
        (store / "pairs" / "c.0.0.0").unlink()
    if change == "counts":
        model = colonies([COUNTS[1], COUNTS[0]], scenarios={"cull": {"remove_birds": 9}})
    model = model.replace(productivity=0.5) if change == "rate" else model
    how |= {"seed": 2} if change == "seed" else {}
    xr.testing.assert_identical(run(model, **how, store=store), run(model, **how))
    said = {"damage": "cannot be read", "lost chunk": "Resuming"}.get(
        change, "did not fit this run"
    )
    assert said in capsys.readouterr().err


def test_a_short_run_that_fails_leaves_nothing(store, model, monkeypatch):
    monkeypatch.setattr(journal, "SHORTEST_INTERVAL", 600)
    with killed_after(0, CpuBackend, "run"):
        VERBS["every replicate"](model, backend="cpu", store=store)
    assert not store.exists()
