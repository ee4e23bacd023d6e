"""Picks a back end."""

from collections.abc import Callable

from gpu_engine.core import BackendError, notice, require_known
from gpu_engine.core.errors import KernelError
from gpu_engine.engine.backends.cpu import CpuBackend
from gpu_engine.engine.backends.cuda import CudaBackend
from gpu_engine.engine.backends.job import Backend
from gpu_engine.engine.backends.reference import ReferenceBackend
from gpu_engine.models import ModelDefinition

BACKENDS: dict[str, Callable[[ModelDefinition], Backend]] = {
    "cuda": CudaBackend,
    "cpu": CpuBackend,
    "reference": ReferenceBackend,
}
GET_A_COMPILER = "install g++ or clang++, or this package's `compiler` extra"


def open_backend(name: str, definition: ModelDefinition) -> Backend:
    require_known("back end", name, ["auto", *BACKENDS])
    if name == "auto":
        return _first_that_works(definition)
    try:
        return BACKENDS[name](definition)
    except KernelError:
        raise
    except BackendError as error:
        remedy = GET_A_COMPILER if name == "cpu" else "choose the back end 'auto'"
        raise BackendError(f"The {name} back end cannot run, because {error}; {remedy}.") from error


def _first_that_works(definition: ModelDefinition) -> Backend:
    for name in ("cuda", "cpu"):
        try:
            backend = BACKENDS[name](definition)
        except KernelError:
            raise
        except BackendError as error:
            cause = error
        else:
            notice(f"Using the {name} back end ({backend.detail}).")
            return backend
    notice(f"Using the slow reference back end, because {cause}; for speed, {GET_A_COMPILER}.")
    return ReferenceBackend(definition)


class Backends:
    """Opens the back end asked for once for each kernel, and keeps to what `auto` first chose."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._opened: dict[object, Backend] = {}

    def of(self, model: ModelDefinition) -> Backend:
        # Models of one kernel can each have a definition of their own.
        key = model.kernel, tuple(p.name for p in model.parameters), model.measures, model.inputs
        if key not in self._opened:
            self._opened[key] = open_backend(self._name, model)
            self._name = self._opened[key].name
        return self._opened[key]
