"""Ensembles of colonial seabird population models.

The names in `__all__` are the public interface; the submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gpu_engine.core.errors import BackendError, InputError

if TYPE_CHECKING:
    from gpu_engine.analysis.comparison import compare
    from gpu_engine.analysis.sensitivity import sensitivity
    from gpu_engine.analysis.source_sink import source_sink
    from gpu_engine.analysis.tipping import TippingPoint, tipping_point
    from gpu_engine.analysis.tipping_map import tipping_map
    from gpu_engine.analysis.transfer import transfer
    from gpu_engine.data.reading.census import read_census
    from gpu_engine.engine.scan import scan
    from gpu_engine.engine.simulate import simulate
    from gpu_engine.estimation.census_fit import CensusFit, fit_census
    from gpu_engine.estimation.forecasting.calibration import Calibration, calibrate
    from gpu_engine.estimation.forecasting.hindcast import hindcast
    from gpu_engine.estimation.ipm import IpmFit, fit_ipm
    from gpu_engine.estimation.recapture import RecaptureFit, fit_recapture
    from gpu_engine.models.definition import Measure
    from gpu_engine.models.model import Model, model
    from gpu_engine.models.own import register_model
    from gpu_engine.models.parameters import Parameter
    from gpu_engine.present.page import report
    from gpu_engine.present.plot import plot
    from gpu_engine.studies.replay import replay
    from gpu_engine.studies.study import Study, read_study
    from gpu_engine.studies.writing import write_study

__all__ = [
    "BackendError",
    "Calibration",
    "CensusFit",
    "InputError",
    "IpmFit",
    "Measure",
    "Model",
    "Parameter",
    "RecaptureFit",
    "Study",
    "TippingPoint",
    "calibrate",
    "compare",
    "fit_census",
    "fit_ipm",
    "fit_recapture",
    "hindcast",
    "model",
    "plot",
    "read_census",
    "read_study",
    "register_model",
    "replay",
    "report",
    "scan",
    "sensitivity",
    "simulate",
    "source_sink",
    "tipping_map",
    "tipping_point",
    "transfer",
    "write_study",
]

# Imported at first use, so that the command line starts quickly.
_HOMES = {
    "Calibration": "estimation.forecasting.calibration",
    "CensusFit": "estimation.census_fit",
    "IpmFit": "estimation.ipm",
    "Measure": "models.definition",
    "Model": "models.model",
    "Parameter": "models.parameters",
    "RecaptureFit": "estimation.recapture",
    "Study": "studies.study",
    "TippingPoint": "analysis.tipping",
    "calibrate": "estimation.forecasting.calibration",
    "compare": "analysis.comparison",
    "fit_census": "estimation.census_fit",
    "fit_ipm": "estimation.ipm",
    "fit_recapture": "estimation.recapture",
    "hindcast": "estimation.forecasting.hindcast",
    "model": "models.model",
    "plot": "present.plot",
    "read_census": "data.reading.census",
    "read_study": "studies.study",
    "register_model": "models.own",
    "replay": "studies.replay",
    "report": "present.page",
    "scan": "engine.scan",
    "sensitivity": "analysis.sensitivity",
    "simulate": "engine.simulate",
    "source_sink": "analysis.source_sink",
    "tipping_map": "analysis.tipping_map",
    "tipping_point": "analysis.tipping",
    "transfer": "analysis.transfer",
    "write_study": "studies.writing",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
