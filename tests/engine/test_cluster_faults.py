"""What goes wrong on a real cluster, with the scheduler and each worker a process of its own."""

import random
import shutil
import signal
import time
from contextlib import closing

import numpy as np
import psutil
import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.engine import Execution, make_plan
from gpu_engine.models import spec_of
from tests.clusters import CHECKOUT, Site, failing_writes, wait_until

pytestmark = pytest.mark.slow
SCAN = "scan --vary productivity=0:2:33 --replicates 4000 --variables mean_pairs --backend cpu"
SMALL = (ge.model(), {"productivity": np.linspace(0, 2, 17)}, 9, 3)


@pytest.fixture(scope="module")
def expected():
    vary = {"productivity": np.linspace(0, 2, 33)}
    return ge.scan(ge.model(), vary, 4000, variables=["mean_pairs"], backend="cpu")


@pytest.fixture
def site(tmp_path, expected):
    with closing(Site(tmp_path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES=0)) as site:
        yield site


def chunks_done(site):
    return len(list(site.folder.glob("scan.zarr/finished/c.*")))


def stored(site):
    return xr.open_zarr(site.folder / "scan.zarr").load()


def another_build(folder):
    for name in ("gpu_engine", "cpu_reference", "kernels"):
        shutil.copytree(CHECKOUT / name, folder / name)
    with (folder / "kernels" / "samplers.cuh").open("a") as file:
        file.write("// changed\n")
    return folder


def the_first_release(folder):
    """As far as a worker can tell: it has none of today's modules."""
    (folder / "gpu_engine").mkdir(parents=True)
    (folder / "gpu_engine" / "__init__.py").touch()
    (folder / "colony_ensemble-0.1.0.dist-info").mkdir()
    metadata = "Name: colony-ensemble\nVersion: 0.1.0\n"
    (folder / "colony_ensemble-0.1.0.dist-info" / "METADATA").write_text(metadata)
    return folder


def test_a_worker_with_another_release_is_refused_by_name(site, tmp_path, expected):
    first = site.add_worker()
    odd = site.add_worker(PYTHONPATH=another_build(tmp_path / "build"))
    with pytest.raises(ge.InputError, match=f"worker {odd.address} has colony-ensemble .*build"):
        ge.simulate(ge.model(), 1, 1, client=site.address)
    odd.kill()
    # One that joins part-way is refused as well, and adds nothing to the store.
    scan = site.colony(f"{SCAN} --scheduler {site.address}")
    wait_until(lambda: chunks_done(site))
    first.kill()
    late = site.add_worker(PYTHONPATH=the_first_release(tmp_path / "first"))
    assert scan.wait(120) == 2 and f"{late.address} has colony-ensemble 0.1.0 " in scan.said()
    found = stored(site)
    xr.testing.assert_equal(found.mean_pairs, expected.mean_pairs.where(found.finished))


def test_all_workers_use_one_back_end_and_the_client_is_told(site, tmp_path):
    site.add_worker()
    hidden = "import sys; sys.modules['ziglang'] = sys.modules['cupy'] = None"
    bare = site.add_worker(hidden, PATH="", CXX="", COLONY_CACHE_DIR=tmp_path / "cache")
    with pytest.warns(RuntimeWarning, match=f"reference back end, because on {bare.address} no C"):
        result = ge.scan(*SMALL, client=site.address)
    xr.testing.assert_identical(result, ge.scan(*SMALL, backend="reference"))
    with pytest.raises(ge.BackendError, match=f"On the worker {bare.address}: The cpu back end"):
        ge.scan(*SMALL, backend="cpu", client=site.address)


def test_the_end_of_all_workers_is_told_and_a_new_one_goes_on(site, expected):
    """The scheduler gives up a task at its first lost worker, so this also meets KilledWorker."""
    worker = site.add_worker()
    scan = site.colony(f"{SCAN} --scheduler {site.address}")
    wait_until(lambda: chunks_done(site))
    worker.kill()
    wait_until(lambda: "no workers left" in scan.said())
    assert "same command" in scan.said()
    worker = site.add_worker(failing_writes(12))
    assert scan.wait(120) == 0 and "A write fails" in worker.said()
    xr.testing.assert_identical(stored(site), expected)


def test_workers_that_keep_dying_end_in_one_sentence(site):
    dying = (
        "import os, gpu_engine.engine.scan.chunks as chunks; chunks.shaped = lambda *_: os._exit(1)"
    )
    worker = site.add_worker(dying)
    scan = site.colony(f"scan --vary productivity=1,2 --replicates 9 --scheduler {site.address}")
    while scan.poll() is None:
        worker = worker if worker.poll() is None else site.add_worker(dying, wait=False)
        time.sleep(0.05)
    assert scan.returncode == 1 and "Traceback" not in scan.said()
    assert scan.said().splitlines()[-1].startswith("Workers kept dying")
    assert scan.said().endswith("run the same command again to resume from scan.zarr.\n")


def test_a_lost_scheduler_ends_in_one_sentence_and_the_scan_resumes(site, expected):
    site.add_worker()
    quick = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"}
    scan = site.colony(f"{SCAN} --scheduler {site.address}", **quick)
    wait_until(lambda: chunks_done(site))
    site.scheduler.kill()
    assert scan.wait(120) == 1 and "Traceback" not in scan.said()
    assert "scheduler was lost; run the same command again to resume" in scan.said()
    assert site.colony(SCAN).wait(120) == 0
    xr.testing.assert_identical(stored(site), expected)


OWN_MODEL = """
import sys, gpu_engine as ge, ricker
for backend in "cpu", "reference":
    settings = ge.model("ricker"), {"growth": [1, 2, 3]}, 40, 5, 1, backend
    assert ge.scan(*settings, client=sys.argv[1]).identical(ge.scan(*settings))
    settings = ge.model("ricker"), 40, 5, 1, backend
    assert ge.simulate(*settings, client=sys.argv[1]).identical(ge.simulate(*settings))
"""


@pytest.mark.parametrize("examples", ["examples", "examples/as_a_kernel"])
def test_an_imported_model_travels_with_the_work(site, tmp_path, examples):
    shutil.copytree(CHECKOUT / examples, tmp_path, dirs_exist_ok=True)
    model = (tmp_path / "ricker.py").read_text().replace("np.exp", "helpers.grow")
    (tmp_path / "ricker.py").write_text(
        model.replace("import numpy", "import helpers\nimport numpy")
    )
    (tmp_path / "helpers.py").write_text("import numpy\ndef grow(x): return numpy.exp(x)\n")
    site.add_worker()
    script = site.start("-c", OWN_MODEL, site.address)
    assert script.wait(120) == 0, script.said()


def test_the_faults_of_a_model_come_back_from_the_workers(site, forget_own_models):
    def step(now, p, sites, year, rng):
        return {"pairs": rng.binomial(now.pairs, 1 + p.excess)}

    def start(p, sites):
        return {"pairs": np.ones(1)}

    excess = ge.Parameter("excess", 1.0, 0, 1, "", "")
    ge.register_model("own", start=start, step=step, parameters=[excess])
    site.add_worker()
    plan = make_plan(spec_of(ge.model("own")), 5, 2, 1)
    with (
        pytest.warns(RuntimeWarning, match="in 10 of 10 replicates"),
        Execution("reference", client=site.address) as execution,
    ):
        list(execution.map(Execution.evaluate, [plan, plan], plan.model))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_workers_stop_with_their_client(site, ending):
    worker = psutil.Process(site.add_worker().pid)
    line = "scan --vary productivity=0:2:100000 --replicates 16000 --variables mean_final_total"
    scan = site.colony(f"{line} --backend cpu --scheduler {site.address}")  # tasks of half a minute
    wait_until(lambda: "points of 16,000 replicates to run" in scan.said())
    began = worker.cpu_times().user
    wait_until(lambda: worker.cpu_times().user > began + 1.5)
    scan.send_signal(ending)
    assert scan.wait(60) == (130 if ending == signal.SIGINT else -ending)
    wait_until(lambda: worker.cpu_percent(0.5) < 10, 8)
    assert chunks_done(site) == 0


SOAK = "scan --vary productivity=0:2:40 --vary adult_survival=0.7:0.9:40 --replicates 4000 "
SOAK += "--backend cpu --keep-years 2000,last"


@pytest.mark.verification
@pytest.mark.parametrize("seed", [1, 2])
def test_a_scan_under_kills_and_write_errors_ends_as_an_undisturbed_one(site, seed):
    chance, line = random.Random(seed), f"{SOAK} --scheduler {site.address}"
    workers = [site.add_worker(failing_writes(40 + k)) for k in range(2)]
    scan, kills = site.colony(line), {"worker": 0, "client": 0}
    while True:
        time.sleep(chance.uniform(1, 9))
        if scan.poll() == 0:
            break
        assert scan.poll() in (None, 1), scan.said()
        if scan.poll() or chance.random() < 0.35:
            scan.kill(), scan.wait()
            scan, victim = site.colony(line), "client"
        else:
            workers.pop(chance.randrange(2)).kill()
            workers.append(site.add_worker(failing_writes(50 + kills["worker"]), wait=False))
            victim = "worker"
        kills[victim] += 1
    failures = sum(log.read_text().count("A write fails") for log in site.folder.glob("*.log"))
    print(kills, failures, "failed writes")
    assert min(*kills.values(), failures) >= 2
    assert site.colony(f"{SOAK} --out calm.zarr").wait() == 0
    xr.testing.assert_identical(stored(site), xr.open_zarr(site.folder / "calm.zarr").load())
