"""What runs on a cluster's worker, once it is known to have the client's release."""

import pickle
import threading
from functools import cache, lru_cache

from gpu_engine.core import BackendError
from gpu_engine.core.errors import KernelError
from gpu_engine.core.release import installed_release, this_release
from gpu_engine.engine.backends.job import Block, Job, Stop
from gpu_engine.engine.backends.selection import BACKENDS, Backends
from gpu_engine.engine.backends.tallies import Tallies
from gpu_engine.models import ModelDefinition

WATCH_SECONDS = 0.1


@lru_cache(16)
def release_for(run: str) -> str:
    """Looked at again for each run, since an upgrade changes the files under a running worker."""
    started = ", build ".join(this_release().values())
    return started if installed_release() == this_release() else f"{started} (since upgraded)"


def perform(work: bytes, item: bytes) -> object:
    """`work(item, stop)`. dask cannot interrupt a task, so this looks out for its cancelling."""
    from distributed import get_worker

    worker, stop, ended = get_worker(), Stop(), threading.Event()
    key = worker.get_current_task()

    def watch() -> None:
        while not ended.wait(WATCH_SECONDS):
            if getattr(worker.state.tasks.get(key), "state", None) == "cancelled":
                stop.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return pickle.loads(work)(pickle.loads(item), stop)
    except KernelError:
        raise
    except BackendError as error:
        raise BackendError(f"On the worker {worker.address}: {error}") from None
    finally:
        ended.set()


@cache
def backends_of_this_worker(name: str) -> Backends:
    """Each worker compiles for its own hardware."""
    return Backends(name)


def first_backend(
    definition: ModelDefinition, names: tuple[str, ...], stop: Stop
) -> tuple[str, str, str]:
    """This worker's address, the first of `names` that works here, and why no earlier one does."""
    from distributed import get_worker

    cause = ""
    for name in names[:-1]:
        try:
            BACKENDS[name](definition)
        except KernelError:
            raise
        except BackendError as error:
            cause = str(error)
        else:
            return get_worker().address, name, cause
    return get_worker().address, backends_of_this_worker(names[-1]).of(definition).name, cause


def run_block(backend: str, job: Job, block: Block, stop: Stop) -> Tallies:
    return backends_of_this_worker(backend).of(job.definition).run(job, block, stop)
