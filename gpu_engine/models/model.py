"""A model with its census and parameter values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_engine.arrays import Array
from gpu_engine.census.census import Census
from gpu_engine.errors import InputError, notice, require_known
from gpu_engine.models.actions import check_scenarios
from gpu_engine.models.definition import Data, ModelDefinition, Setup, Values
from gpu_engine.models.parameters import Value
from gpu_engine.models.registry import find_definition
from gpu_engine.models.scenarios import Scenario, scenarios_of, with_scenarios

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
        first_year = self._data.census and self._data.census.years[0]
        shown = {k: v for k, v in self._changes.items() if (k, v) != ("start_year", first_year)}
        changes = "".join(f", {name}={value!r}" for name, value in shown.items())
        return f"model({self.name!r}, preset={self.preset!r}{changes})"

    @property
    def _changes(self) -> Values:
        """The values that are not the preset's."""
        preset = {p.name: p.default for p in self._definition.parameters}
        preset |= self._definition.presets[self.preset]
        return {name: value for name, value in self._values.items() if value != preset[name]}

    @cached_property
    def _setup(self) -> Setup:
        return self._definition.set_up(self._values, self._data)

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        return scenarios_of(self._definition, self._data)

    @property
    def _notes(self) -> list[str]:
        return self._definition.notes(self._values, self._data)

    @cached_property
    def _present(self) -> Values:
        """The values, with today's rates in place of those left unset."""
        rates = self._definition.present_rates(self._values, self._setup.inputs)
        rates = {**rates, **{k: x for s in self._scenarios for k, x in s.as_written.items()}}
        rates |= {s.strength: float(s.is_on(self._values)) for s in self._scenarios}
        return {k: rates.get(k) if value is None else value for k, value in self._values.items()}

    def _today(self, names: Iterable[str]) -> Values:
        """To mark on a picture. A scenario's numbers are no part of the present."""
        imagined = {parameter.name for own in self._scenarios for parameter in own.parameters}
        return {name: None if name in imagined else self._present[name] for name in names}

    @property
    def _row(self) -> Array:
        """The values as one design point: a number per parameter, in declared order."""
        return np.array([p.encode(self._values[p.name]) for p in self._definition.parameters])


def model(
    name: str = "tern",
    *,
    preset: str | None = None,
    census: "xr.Dataset | None" = None,
    scenarios: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> Model:
    """Choose a model, and optionally a preset, your own census and parameter values.

    `census` has `pairs` by site and year (NaN is not counted), and by site `latitude`,
    `longitude` and optionally `persistent`. `colony models NAME` lists the parameters.
    A model's page in the manual says what tables, such as `rates`, it also takes.

    `scenarios` maps names to an action or a list of them, as in
    {"wind_farm": {"remove_birds": 50, "first_year": 2030}}. Each is off until the parameter of
    its name is set to 1, or `compare` runs it.
    """
    own = None if census is None else Census.from_dataset(census)
    return announced(
        assemble(find_definition(name), preset, own, {**parameters, "scenarios": scenarios})
    )


def announced(made: Model) -> Model:
    for note in made._notes:
        notice(note)
    return made


def assemble(
    definition: ModelDefinition, preset: str | None, census: Census | None, given: Values
) -> Model:
    """`given` holds parameters, tables and scenarios as the user wrote them."""
    data, parameters = Data(census) if census else definition.default_data(), dict(given)
    tables = dict(data.tables)
    for table, check in definition.tables.items():
        if (own := parameters.pop(table, None)) is not None:
            tables[table] = check(own, data.require_census())
    if (scenarios := parameters.pop("scenarios", None)) not in (None, {}):
        if not definition.changeable_rates:
            raise InputError(f"{definition.name} takes no scenarios; use tern or age-structured.")
        rates = definition.changeable_rates
        tables["scenarios"] = check_scenarios(scenarios, data.require_census(), rates)
    return build(definition, preset, parameters, Data(data.census, tables))


def build(
    definition: ModelDefinition, preset: str | None, parameters: Values, data: Data | None
) -> Model:
    data = data or definition.default_data()
    definition = with_scenarios(definition, data)
    preset = next(iter(definition.presets)) if preset is None else preset
    require_known(f"{definition.name} preset", preset, definition.presets)
    defaults = {parameter.name: parameter.default for parameter in definition.parameters}
    values = {
        name: definition.parameter(name).check(value)
        for name, value in {**defaults, **definition.presets[preset], **parameters}.items()
    }
    return Model(definition, preset, dict(definition.resolve(values, data)), data)


def require_model(candidate: object) -> None:
    if not isinstance(candidate, Model):
        raise InputError(f"{candidate!r} is not a model; make one with gpu_engine.model('tern').")
