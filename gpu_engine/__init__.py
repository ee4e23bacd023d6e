"""Ensembles of colonial seabird population models.

The names in `__all__` are the public interface; the submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gpu_engine.errors import BackendError, InputError

if TYPE_CHECKING:
    from gpu_engine.analysis.replay import replay
    from gpu_engine.analysis.sensitivity import sensitivity
    from gpu_engine.analysis.source_sink import source_sink
    from gpu_engine.analysis.tipping import TippingPoint, tipping_point
    from gpu_engine.analysis.tipping_map import tipping_map
    from gpu_engine.analysis.transfer import transfer
    from gpu_engine.models.definition import Measure
    from gpu_engine.models.model import Model, model
    from gpu_engine.models.own import register_model
    from gpu_engine.models.parameters import Parameter
    from gpu_engine.running.simulate import simulate
    from gpu_engine.scanning.scan import scan

__all__ = [
    "BackendError",
    "InputError",
    "Measure",
    "Model",
    "Parameter",
    "TippingPoint",
    "model",
    "register_model",
    "replay",
    "scan",
    "sensitivity",
    "simulate",
    "source_sink",
    "tipping_map",
    "tipping_point",
    "transfer",
]

# Imported at first use, so that the command line starts quickly.
_HOMES = {
    "Measure": "models.definition",
    "Parameter": "models.parameters",
    "register_model": "models.own",
    "source_sink": "analysis.source_sink",
    "transfer": "analysis.transfer",
    "Model": "models.model",
    "TippingPoint": "analysis.tipping",
    "model": "models.model",
    "replay": "analysis.replay",
    "scan": "scanning.scan",
    "sensitivity": "analysis.sensitivity",
    "simulate": "running.simulate",
    "tipping_map": "analysis.tipping_map",
    "tipping_point": "analysis.tipping",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
