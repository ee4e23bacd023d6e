"""A model with its census and parameter values."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError, notice, require_known
from gpu_engine.data.census import Census
from gpu_engine.models import draws as drawing
from gpu_engine.models.actions import check_scenarios
from gpu_engine.models.counting import with_count_error
from gpu_engine.models.definition import Data, ModelDefinition, Setup, Values
from gpu_engine.models.parameters import Value
from gpu_engine.models.registry import find_definition
from gpu_engine.models.scenarios import Scenario, scenarios_of, with_scenarios
from gpu_engine.models.species import STAND_IN_COLONY, species_notes, with_species
from gpu_engine.models.start_year import with_start_year

if TYPE_CHECKING:
    import pandas as pd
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
        """Every parameter's value; None where the model works it out for itself, and the median
        where it has draws."""
        return MappingProxyType(self._values)

    @property
    def census(self) -> "xr.Dataset | None":
        """A copy of the census, in the form that `model(census=...)` takes."""
        return self._data.census.to_dataset() if self._data.census else None

    @property
    def draws(self) -> "pd.DataFrame | None":
        """A copy of the table of draws, in the form that `model(draws=...)` takes."""
        import pandas as pd

        return pd.DataFrame(self._drawn).rename_axis("draw") if self._drawn else None

    def replace(self, /, **parameters: Value) -> "Model":
        """The same model with some parameters changed. Any draws of those are dropped."""
        data = drawing.without_draws(self._data, parameters)
        for name, value in parameters.items():
            was_unset = name in self._values and self._values[name] is None
            if was_unset and value is not None and f"{name}_factor" in drawing.drawn(data):
                warnings.warn(
                    f"The {name} given is multiplied by the draws of {name}_factor; set that to 1 "
                    "to use it as it is.",
                    stacklevel=2,
                )
        return build(self._definition, self.preset, {**self._values, **parameters}, data)

    def __repr__(self) -> str:
        first_year = self._data.census and self._data.census.years[0]
        shown = {k: v for k, v in self._changes.items() if (k, v) != ("start_year", first_year)}
        changes = "".join(f", {name}={value!r}" for name, value in shown.items())
        if self._drawn:
            changes += f", draws=<{', '.join(self._drawn)}>"
        return f"model({self.name!r}, preset={self.preset!r}{changes})"

    @property
    def _drawn(self) -> drawing.Columns:
        return drawing.drawn(self._data)

    @property
    def _changes(self) -> Values:
        """The values that are neither the preset's nor drawn."""
        preset = {p.name: p.default for p in self._definition.parameters}
        preset |= self._definition.presets[self.preset]
        return {k: x for k, x in self._values.items() if x != preset[k] and k not in self._drawn}

    @cached_property
    def _setup(self) -> Setup:
        return self._definition.set_up(self._values, self._data)

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        return scenarios_of(self._definition, self._data)

    @property
    def _notes(self) -> list[str]:
        of_species = species_notes(self._definition, self._values, self._data)
        return [*of_species, *self._definition.notes(self._values, self._data)]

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
        values = {**self._values, **dict.fromkeys(self._drawn, drawing.DRAWN)}
        return np.array([p.encode(values[p.name]) for p in self._definition.parameters])


def model(
    name: str = "tern",
    *,
    preset: str | None = None,
    census: "xr.Dataset | None" = None,
    scenarios: Mapping[str, Any] | None = None,
    species: str | None = None,
    draws: Any = None,
    **parameters: Any,
) -> Model:
    """Choose a model, and optionally a preset, your own census and parameter values.

    `census` has `pairs` by site and year (NaN is not counted), and by site `latitude`,
    `longitude` and optionally `persistent`. `colony models NAME` lists the parameters.
    A model's page in the manual says what tables, such as `rates`, it also takes.

    `scenarios` maps names to an action or a list of them, as in
    {"wind_farm": {"remove_birds": 50, "first_year": 2030}}. Each is off until the parameter of
    its name is set to 1, or `compare` runs it.

    `species` gives the age-structured model a life history; `colony species` lists them. `draws`
    is a table whose columns are parameters, and each replicate keeps one row, chosen at random.
    A parameter that is set, or later varied, overrides its column.
    """
    parameters |= {k: x for k, x in (("species", species), ("draws", draws)) if x is not None}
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
    """`given` holds parameters, tables, scenarios, draws and a species as the user wrote them."""
    # A user's own model may have parameters of these names.
    free = {"draws", "species"} - {parameter.name for parameter in definition.parameters}
    draws, species = (given.get(key) if key in free else None for key in ("draws", "species"))
    given = {key: value for key, value in given.items() if key not in free}
    if species is not None and census is None:
        census = STAND_IN_COLONY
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
    data = Data(data.census, tables)
    if draws is not None:
        columns = drawing.as_columns(draws)
        definition = _extended(definition, data, [*parameters, *columns])
        checked = drawing.check_draws(columns, definition)
        data = drawing.without_draws(drawing.with_draws(data, checked), parameters)
    if species is not None:
        parameters, data = with_species(definition, species, parameters, data)
    return build(definition, preset, parameters, data)


def _extended(definition: ModelDefinition, data: Data, named: Collection[str]) -> ModelDefinition:
    return with_scenarios(with_start_year(with_count_error(definition, named), named), data)


def build(
    definition: ModelDefinition, preset: str | None, parameters: Values, data: Data | None
) -> Model:
    data = data or definition.default_data()
    parameters = {**parameters, **drawing.medians(data)}
    definition = _extended(definition, data, parameters)
    preset = next(iter(definition.presets)) if preset is None else preset
    require_known(f"{definition.name} preset", preset, definition.presets)
    defaults = {parameter.name: parameter.default for parameter in definition.parameters}
    values = {
        name: definition.parameter(name).check(value)
        for name, value in {**defaults, **definition.presets[preset], **parameters}.items()
    }
    for end in (min, max) if drawing.drawn(data) else ():
        with warnings.catch_warnings(action="ignore"):
            definition.resolve(values | {k: end(x) for k, x in drawing.drawn(data).items()}, data)
    return Model(definition, preset, dict(definition.resolve(values, data)), data)


def require_model(candidate: object) -> None:
    if not isinstance(candidate, Model):
        raise InputError(f"{candidate!r} is not a model; make one with gpu_engine.model('tern').")
