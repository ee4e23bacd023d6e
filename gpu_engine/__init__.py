"""Ensembles of colonial seabird population models.

The names in `__all__` are the public interface; the submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gpu_engine.errors import BackendError, InputError

if TYPE_CHECKING:
    from gpu_engine.models.model import Model, model
    from gpu_engine.running.simulate import simulate

__all__ = ["BackendError", "InputError", "Model", "model", "simulate"]

# Imported at first use, so that the command line starts quickly.
_HOMES = {
    "Model": "models.model",
    "model": "models.model",
    "simulate": "running.simulate",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
