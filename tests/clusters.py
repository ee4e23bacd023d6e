"""Real schedulers, workers and commands, each a process of its own, on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).parents[1]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


class Processes:
    """Starts Python processes in a folder, and ends them all when it is closed."""

    def __init__(self, folder, python=sys.executable):
        self.folder, self._python, self._started = folder, python, []
        # A shell that runs the tests in the background makes them, and so these, deaf to Ctrl-C.
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def start(self, *arguments, folder=None, **environment):
        log = self.folder / f"{len(self._started)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [self._python, *map(str, arguments)], cwd=folder or self.folder, stdout=output,
                stderr=output, env=os.environ | {k: str(x) for k, x in environment.items()},
            )  # fmt: skip
        process.said = log.read_text
        self._started.append(process)
        return process

    def colony(self, line, **environment):
        return self.start("-m", "gpu_engine", *line.split(), **environment)

    def close(self):
        for process in self._started:
            if process.poll() is None:
                for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                    each.kill()
            process.wait()


class Site(Processes):
    """A scheduler, whose workers are added one by one."""

    def __init__(self, folder, **environment):
        super().__init__(folder)
        self.elsewhere = folder / "elsewhere"  # so that only the client sees the test's modules
        self.elsewhere.mkdir()
        file = self.elsewhere / "scheduler.json"
        self.scheduler = self.start(
            "-m", "distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0,
            "--scheduler-file", file, folder=self.elsewhere, **environment,
        )  # fmt: skip
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, preload="", wait=True, **environment):
        worker = self.start(
            "-m", "distributed.cli.dask_worker", self.address, *LOOPBACK, "--no-nanny",
            "--nthreads", 1, *["--preload", preload] * bool(preload), folder=self.elsewhere,
            **environment,
        )  # fmt: skip
        if wait:
            wait_until(lambda: "Registered to" in worker.said())
            worker.address = worker.said().split("Start worker at:")[1].split()[0]
        return worker


def failing_writes(every):
    """For a worker to preload: some of its writes fail, by a seeded chance."""
    return f"""
import pathlib, random, sys
chance = random.Random({every})
def failing(path, content):
    with path.open("wb") as file:
        if ".staging" in str(path) and chance.random() < 1 / {every}:
            print("A write fails.", file=sys.stderr)
            file.write(content[:7])
            raise OSError(5, "Input/output error")
        return file.write(content)
pathlib.Path.write_bytes = failing
"""
