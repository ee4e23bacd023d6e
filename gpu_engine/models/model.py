"""A model as its user holds it. The rest of the package works on the `ModelSpec` inside."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from gpu_engine.core import DataFrame, Dataset, InputError, notice
from gpu_engine.data.census import Census
from gpu_engine.models.definition import Values
from gpu_engine.models.parameters import Value
from gpu_engine.models.registry import find_definition
from gpu_engine.models.spec import ModelSpec, assemble


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Made by `model()`. Immutable and validated."""

    _spec: ModelSpec

    @property
    def name(self) -> str:
        return self._spec.name

    @property
    def preset(self) -> str:
        return self._spec.preset

    @property
    def parameters(self) -> Values:
        """Every parameter's value; None where the model works it out for itself, and the median
        where it has draws."""
        return MappingProxyType(self._spec.parameters)

    @property
    def census(self) -> Dataset | None:
        """A copy of the census, in the form that `model(census=...)` takes."""
        return self._spec.data.census.to_dataset() if self._spec.data.census else None

    @property
    def draws(self) -> DataFrame | None:
        """A copy of the table of draws, in the form that `model(draws=...)` takes."""
        import pandas as pd

        return pd.DataFrame(self._spec.drawn).rename_axis("draw") if self._spec.drawn else None

    def replace(self, /, **parameters: Value) -> "Model":
        """The same model with some parameters changed. Any draws of those are dropped."""
        return Model(self._spec.replace(parameters))

    def __repr__(self) -> str:
        spec = self._spec
        usual = (
            spec.definition.calendar.start,
            spec.data.census and spec.data.census.counted_years[0],
        )
        changes = "".join(f", {k}={x!r}" for k, x in spec.changes.items() if (k, x) != usual)
        if spec.drawn:
            changes += f", draws=<{', '.join(spec.drawn)}>"
        return f"model({self.name!r}, preset={self.preset!r}{changes})"


def model(
    name: str = "tern",
    *,
    preset: str | None = None,
    census: Dataset | None = None,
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
    definition = find_definition(name)
    own = None if census is None else Census.from_dataset(census, bool(definition.own_code))
    return announced(assemble(definition, preset, own, {**parameters, "scenarios": scenarios}))


def announced(made: ModelSpec) -> Model:
    for note in made.notes:
        notice(note)
    return Model(made)


def spec_of(candidate: object) -> ModelSpec:
    if not isinstance(candidate, Model):
        raise InputError(f"{candidate!r} is not a model; make one with gpu_engine.model('tern').")
    return candidate._spec  # noqa: SLF001
