"""A model with its census and parameter values."""

from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_engine.arrays import Array
from gpu_engine.census.census import Census
from gpu_engine.errors import InputError, require_known
from gpu_engine.models.definition import Data, ModelDefinition, Setup, Values
from gpu_engine.models.parameters import Value
from gpu_engine.models.registry import find_definition

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Made by `model()`. Immutable and validated."""

    _definition: ModelDefinition
    preset: str
    _values: Values
    _data: Data

    @property
    def name(self) -> str:
        return self._definition.name

    @property
    def parameters(self) -> Values:
        """Every parameter's value; None where the model works it out for itself."""
        return MappingProxyType(self._values)

    @property
    def census(self) -> "xr.Dataset | None":
        """A copy of the census, in the form that `model(census=...)` takes."""
        return self._data.census.to_dataset() if self._data.census else None

    def replace(self, /, **parameters: Value) -> "Model":
        """The same model with some parameters changed."""
        return build(self._definition, self.preset, {**self._values, **parameters}, self._data)

    def __repr__(self) -> str:
        preset = build(self._definition, self.preset, {}, self._data).parameters
        changes = "".join(f", {k}={v!r}" for k, v in self._values.items() if v != preset[k])
        return f"model({self.name!r}, preset={self.preset!r}{changes})"

    @cached_property
    def _setup(self) -> Setup:
        return self._definition.set_up(self._values, self._data)

    @cached_property
    def _present(self) -> Values:
        """The values, with today's rates in place of those left unset."""
        rates = self._definition.present_rates(self._values, self._setup.inputs)
        return {k: rates.get(k) if value is None else value for k, value in self._values.items()}

    @property
    def _row(self) -> Array:
        """The values as one design point: a number per parameter, in declared order."""
        return np.array([p.encode(self._values[p.name]) for p in self._definition.parameters])


def model(
    name: str = "tern",
    *,
    preset: str | None = None,
    census: "xr.Dataset | None" = None,
    **parameters: Any,
) -> Model:
    """Choose a model, and optionally a preset, your own census and parameter values.

    `census` has `pairs` by site and year (NaN is not counted), and by site `latitude`,
    `longitude` and optionally `persistent`. `colony models NAME` lists the parameters.
    A model's page in the manual says what tables, such as `rates`, it also takes.
    """
    definition = find_definition(name)
    data = definition.default_data() if census is None else Data(Census.from_dataset(census))
    tables = dict(data.tables)
    for table, check in definition.tables.items():
        if (given := parameters.pop(table, None)) is not None:
            tables[table] = check(given, data.require_census())
    return build(definition, preset, parameters, Data(data.census, tables))


def build(
    definition: ModelDefinition, preset: str | None, parameters: Values, data: Data | None
) -> Model:
    preset = next(iter(definition.presets)) if preset is None else preset
    require_known(f"{definition.name} preset", preset, definition.presets)
    defaults = {parameter.name: parameter.default for parameter in definition.parameters}
    values = {
        name: definition.parameter(name).check(value)
        for name, value in {**defaults, **definition.presets[preset], **parameters}.items()
    }
    data = data or definition.default_data()
    return Model(definition, preset, dict(definition.resolve(values, data)), data)


def require_model(candidate: object) -> None:
    if not isinstance(candidate, Model):
        raise InputError(f"{candidate!r} is not a model; make one with gpu_engine.model('tern').")
