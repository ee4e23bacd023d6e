"""One writer at a time, with no help from the file system's locks."""

import json
import os
import socket
import subprocess
import sys
import threading
import time

import psutil
import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.results.stores import claims
from gpu_engine.results.stores.addresses import place_of
from gpu_engine.results.stores.scan_files import ScanFiles
from tests.results.scans import scan


def leave_claim(store, host="node17", silent=0, pid=4242, started=0):
    folder = store / ".staging-left"
    folder.mkdir()
    owner = {"host": host, "pid": pid, "started": started, "since": time.time() - silent}
    (folder / "owner.json").write_text(json.dumps(owner))
    (store / ".lock").write_text(f"{pid}\n{host}\n")  # as an earlier release's fallback left it
    return folder


@pytest.fixture(autouse=True)
def no_flock(monkeypatch):
    def unsupported(*_):
        raise OSError(38, "Function not implemented")

    if sys.platform != "win32":
        monkeypatch.setattr("fcntl.flock", unsupported)


def test_a_stale_lock_of_another_node_is_named_and_broken(half_written, colony, capsys):
    leave_claim(half_written, silent=600)
    assert "stale lock of process 4242 on node17" in colony("status scan.zarr")[1]
    xr.testing.assert_identical(scan(half_written), scan())
    assert "Breaking the stale lock" in capsys.readouterr().err


@pytest.mark.parametrize("silent", [0, -3600])
def test_a_recent_lock_is_waited_out_whatever_that_nodes_clock(half_written, monkeypatch, silent):
    monkeypatch.setattr(claims, "STALE_SECONDS", 0.5)
    leave_claim(half_written, silent=silent)
    assert scan(half_written).finished.all()


def test_a_writer_on_another_node_is_seen_to_live(half_written, monkeypatch):
    monkeypatch.setattr(claims, "BEAT_SECONDS", 0.05)
    with claims.claimed(place_of(half_written)):
        monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
        with pytest.raises(ge.InputError, match=f"process {os.getpid()} on .*--unlock"):
            scan(half_written, seed=2, overwrite=True)


def test_a_process_on_this_machine_holds_its_lock_until_it_dies(half_written, colony):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
        started = psutil.Process(other.pid).create_time()
        leave_claim(half_written, socket.gethostname(), 600, other.pid, started)
        assert "which is running" in colony("status scan.zarr")[1]
        with pytest.raises(ge.InputError, match="Another process"):
            scan(half_written)
        other.kill()
    assert scan(half_written).finished.all()


def test_unlocking_stops_the_writer_and_frees_the_store(store, monkeypatch, colony):
    write, said = ScanFiles.write, []

    def unlock_and_write(*call):
        if call[1] == (2, 0):
            said.extend(colony("status scan.zarr --unlock"))
        write(*call)

    with monkeypatch.context() as patch, pytest.raises(ge.InputError, match="was unlocked"):
        patch.setattr(ScanFiles, "write", unlock_and_write)
        scan(store, threads=1)
    assert "Broke the lock" in said[2] and "Finished: 14 of 35" in said[1]
    xr.testing.assert_identical(scan(store), scan())


@pytest.mark.parametrize("address", ["{}/a.zarr", "memory://{}/a.zarr"])
def test_of_many_at_once_only_one_writes(tmp_path, address):
    place, inside, most, start = place_of(address.format(tmp_path)), [], [], threading.Barrier(6)

    def contend():
        start.wait()
        try:
            with claims.claimed(place):
                inside.append(1)
                time.sleep(0.2)
                most.append(len(inside))
                inside.pop()
        except ge.InputError:
            pass

    threads = [threading.Thread(target=contend) for _ in range(start.parties)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert max(most) == 1


@pytest.mark.parametrize(("silent", "is_running"), [(10, None), (55, None), (65, False)])
def test_another_node_may_be_silent_for_a_minute(half_written, silent, is_running):
    leave_claim(half_written, silent=silent)
    (holder,) = claims.holders(place_of(half_written))
    assert holder.is_running is is_running
