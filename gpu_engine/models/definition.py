"""All that the engine knows of a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from gpu_engine.arrays import Array
from gpu_engine.census.census import Census
from gpu_engine.errors import require_known
from gpu_engine.models.parameters import Parameter, Value

Values = Mapping[str, Value]

# A wheel holds the kernels inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parent.parent
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


@dataclass(frozen=True)
class Measure:
    """One number per replicate, never negative, tallied in steps of 1 / scale."""

    name: str
    long_name: str
    units: str
    scale: int = 1


@dataclass(frozen=True)
class Frequency:
    """Events counted in classes 0, 1, 2, ...; the last class takes all later ones too."""

    name: str
    long_name: str
    dimension: str
    units: str
    last_class: int | Literal["sites", "years"]


@dataclass(frozen=True)
class Setup:
    """What a model makes of its census."""

    sites: tuple[str, ...]
    inputs: Mapping[str, Array]


class Reference(Protocol):
    """See cpu_reference."""

    pairs: Array
    capped: Array

    def step(self) -> Mapping[str, tuple[Array, Array | bool]]: ...

    def measures(self) -> Mapping[str, Array]: ...


@dataclass(frozen=True, eq=False)
class ModelDefinition:
    name: str
    summary: str
    parameters: tuple[Parameter, ...]
    presets: Mapping[str, Values]  # the first is the default
    measures: tuple[Measure, ...]
    frequencies: tuple[Frequency, ...]
    kernel: str  # CUDA C++ source
    reference: Callable[
        [Mapping[str, Any], Mapping[str, Array], int, int, np.random.Generator], Reference
    ]
    inputs: tuple[str, ...]  # the arrays that `set_up` gives the kernel
    set_up: Callable[[Values, Census], Setup]
    default_census: Callable[[], Census]
    # Fills in defaults that come from the census, and refuses values that conflict with it.
    resolve: Callable[[Values, Census], Values]
    # Today's values of the parameters that can be left unset, to mark on maps and to vary from.
    present_rates: Callable[[Values, Mapping[str, Array]], Mapping[str, float]]
    # Settings, by name, at which back ends are compared with the reference.
    equivalence_cases: Mapping[str, Mapping[str, Any]]

    @cached_property
    def _by_name(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    def parameter(self, name: str) -> Parameter:
        require_known(f"{self.name} parameter", name, self._by_name, f"colony models {self.name}")
        return self._by_name[name]
