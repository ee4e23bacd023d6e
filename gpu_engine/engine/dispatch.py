"""Sends tasks to a dask cluster, and sees them through lost workers and lost connections."""

import asyncio
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from gpu_engine.core import InputError, notice
from gpu_engine.core.errors import ClusterError
from gpu_engine.core.formats import CREATOR
from gpu_engine.core.release import this_release
from gpu_engine.core.wording import counted
from gpu_engine.engine.backends.job import Stop

RETRIES = 2  # by dask, of a task that raises; and by us, of one that dask has given up
POLL_SECONDS, COUNT_SECONDS = 0.2, 1.0
QUIET_SECONDS, REMINDER_SECONDS = 3.0, 600.0  # before a lack of workers is told, and told again
_pickling = threading.Lock()


def _envelope() -> Callable[..., tuple[Any, Any]]:
    """A local function, which is sent whole, and so runs on a worker with any release or none.

    The work is opaque until then, so the scheduler needs neither this package nor a user's model.
    """

    def colony(package: str, release: str, run: str, work: bytes, item: bytes) -> tuple[Any, Any]:
        from importlib import metadata

        from distributed import get_worker

        try:
            from gpu_engine.engine.worker import perform, release_for

            found = release_for(run)
        except ImportError:
            found = next((own.version for own in metadata.distributions(name=package)), "missing")
        if found != release:
            return (get_worker().address, found), None
        return None, perform(work, item)

    return colony


class Dispatcher:
    def __init__(self, client: Any, advice: str) -> None:
        """`advice` says how to go on after a failure."""
        self.client, self.advice, self._run = client, advice, uuid.uuid4().hex
        self.own_modules: set[str] = set()
        self._release, self._colony = ", build ".join(this_release().values()), _envelope()
        self._counting = threading.Lock()
        self._workers, self._counted_at = dict[str, int](), -COUNT_SECONDS
        self._empty_since: float | None = None
        self._next_reminder, self._had_workers = 0.0, False

    def packed(self, thing: object) -> bytes:
        """A user's own model travels whole, since workers may be unable to import it."""
        import cloudpickle

        with _pickling:
            names = self.own_modules - cloudpickle.list_registry_pickle_by_value()
            modules = [sys.modules[name] for name in names if name in sys.modules]
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                return bytes(cloudpickle.dumps(thing))
            except (TypeError, cloudpickle.pickle.PicklingError) as error:
                raise InputError(
                    f"The model cannot be sent to a worker ({error}); keep open files and the "
                    "like out of what its functions use."
                ) from None
            finally:
                for module in modules:
                    cloudpickle.unregister_pickle_by_value(module)

    def lost_scheduler(self) -> ClusterError:
        return ClusterError(f"The connection to the dask scheduler was lost; {self.advice}.")

    def _require_connection(self) -> None:
        while self.client.status == "connecting":  # dask tries again, for 30 seconds by default
            time.sleep(POLL_SECONDS)
        if self.client.status != "running":
            raise self.lost_scheduler()

    def workers(self) -> dict[str, int]:
        """The threads of each, by its address."""
        with self._counting:
            if time.monotonic() - self._counted_at > COUNT_SECONDS:
                self._require_connection()
                with suppress(OSError, CancelledError, RuntimeError):  # the status will show it
                    self._workers = self.client.nthreads()
                self._counted_at = time.monotonic()
                self._had_workers |= bool(self._workers)
            return self._workers

    def keep_watch(self) -> None:
        """A cluster's jobs may all reach their wall time, and dask would then wait in silence."""
        workers, now = self.workers(), time.monotonic()
        with self._counting:
            if workers:
                self._empty_since = None
                return
            if self._empty_since is None:
                self._empty_since = now
                self._next_reminder = now + QUIET_SECONDS * self._had_workers
            if now < self._next_reminder:
                return
            self._next_reminder = now + REMINDER_SECONDS
            minutes = int(now - self._empty_since) // 60
        if minutes:
            notice(f"The cluster has had no workers for {counted(minutes, 'minute')}.")
        elif self._had_workers:
            notice(
                "The cluster has no workers left, as when its jobs reach their wall time. The work "
                f"goes on when one joins; or stop it, and {self.advice}."
            )
        else:
            notice("The cluster has no workers yet; the work starts when one joins.")

    def submit(self, function: Callable[..., object], *arguments: object, **options: Any) -> Any:
        self._require_connection()
        key = f"{function.__name__}-{uuid.uuid4().hex}"
        try:
            return self.client.submit(function, *arguments, key=key, retries=RETRIES, **options)
        except Exception:
            self._require_connection()
            raise

    def send(self, work: Any, item: bytes, worker: str) -> Any:
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return self.submit(self._colony, CREATOR, self._release, self._run, work, item, **where)

    def opened(self, future: Any, watch: Callable[[], None]) -> Any:
        """The result of one that has finished. If its worker is lost before that is fetched, dask
        runs it again, so `watch` is called for as long as this takes."""

        async def fetch() -> Any:
            return await future

        self._require_connection()
        fetching = asyncio.run_coroutine_threadsafe(fetch(), self.client.loop.asyncio_loop)
        try:
            while not (wait([fetching], POLL_SECONDS).done or fetching.cancelled()):
                watch()
            refusal, result = fetching.result()
        finally:
            fetching.cancel()
        if refusal:
            raise InputError(
                f"The worker {refusal[0]} has {CREATOR} {refusal[1]} and this process has "
                f"{self._release}; install the same on both, and restart the worker."
            )
        return result


class Batch:
    """Tasks that each give `work(item, stop)`. Those left when it is closed are cancelled."""

    def __init__(self, dispatcher: Dispatcher, work: Callable[[Any, Stop], object]) -> None:
        self._dispatcher, self._work = dispatcher, dispatcher.packed(work)
        self._held: Any = None
        self._running: dict[Any, tuple[bytes, str, int]] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._running)

    def add(self, items: Iterable[object], worker: str = "") -> None:
        for item in items:
            self._send(self._dispatcher.packed(item), worker, RETRIES)

    def _send(self, item: bytes, worker: str, retries: int) -> None:
        if self._running and (self._held is None or self._held.status in ("error", "cancelled")):
            # A task rather than scattered data, so that it outlives the worker that holds it.
            self._held = self._dispatcher.submit(bytes, self._work)
        future = self._dispatcher.send(self._held if self._running else self._work, item, worker)
        self._running[future] = item, worker, retries
        future.add_done_callback(self._finished.put)

    def next_result(self, stop: Stop | None = None) -> Any:
        from distributed import KilledWorker

        def watch() -> None:
            if stop:
                stop.check()
            self._dispatcher.keep_watch()

        while True:
            try:
                future = self._finished.get(timeout=POLL_SECONDS)
            except Empty:
                watch()
                continue
            item, worker, retries = self._running.pop(future)
            try:
                return self._dispatcher.opened(future, watch)
            except KilledWorker as error:
                failure = ClusterError(
                    f"Workers kept dying on one task, the last at {error.last_worker.address}; "
                    f"give them more memory or wall time, and {self._dispatcher.advice}."
                )
            except CancelledError:
                failure = ClusterError(
                    f"The cluster cancelled the work; {self._dispatcher.advice}."
                )
            except OSError:
                if future.status == "error":
                    raise
                failure = self._dispatcher.lost_scheduler()
            finally:
                future.release()
            if not retries:
                raise failure
            self._send(item, worker, retries - 1)

    def close(self) -> None:
        for future in filter(None, (*self._running, self._held)):
            future.release()
