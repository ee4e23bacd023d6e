"""How a result is shown. Each kind has a module in `views`, whose `View` extends `Shown`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from gpu_engine.core import DataArray, Figure, InputError
from gpu_engine.models import QUANTILES, Labelled
from gpu_engine.present.blocks import Blocks
from gpu_engine.present.digits import readable
from gpu_engine.results.record import Record

Kind = TypeVar("Kind", bound=Record)


@dataclass(frozen=True)
class Shown(Generic[Kind]):
    title: ClassVar[str]  # of its section of a page
    command_name: ClassVar[Any] = ""  # of the command that repeats it from a study, if one does
    has_picture: ClassVar[bool] = True
    size_in_title: ClassVar[str] = ""  # the words after the replicates, if a picture gives those
    legend_columns: ClassVar[int] = 6
    record: Kind

    def summary(self) -> Blocks:
        raise NotImplementedError

    def draw(self, figure: Figure) -> str:
        """It gives a note for the title."""
        raise NotImplementedError

    def draw_chosen(
        self, figure: Figure, variable: str | None, level: float | None, at: Mapping[str, float]
    ) -> str:
        if variable or at or level is not None:
            kind = self.record.kind
            raise InputError(f"--variable, --level and --at are for scans, and this is a {kind}.")
        return self.draw(figure)

    def shows_scenarios(self) -> bool:
        model = self.record.model
        return any(own.is_on(model.parameters) for own in model.scenarios)

    def site_columns(self) -> dict[str, DataArray]:
        """For a page's table of the sites."""
        return {}

    def study_settings(self) -> dict[str, Any]:
        """For the study file that a page offers."""
        return {name: self.record.attrs[name] for name in ("years", "seed")}

    def command(self, study: str) -> str:
        """The line that repeats it."""
        attrs = self.record.attrs
        if not self.command_name:
            return f"colony replay STORE --out again.zarr  # the {self.title.lower()}'s own store"
        size = " ".join(f"--{key} {int(attrs[key])}" for key in ("replicates", "years", "seed"))
        return f"colony {self.command_name} {study} {size} --backend {attrs['backend']}"


def view_of(record: Record) -> Shown[Any]:
    view: Shown[Any] = import_module(f"{__package__}.views.{record.kind}").View(record)
    return view


def heading(record: Record) -> str:
    attrs, years = record.attrs, record.contents.coords["year"].values
    sites = len(record.contents.coords["site"].values)
    return (
        f"{attrs['model']} ({attrs['preset']}): {attrs['replicates']:,} replicates of "
        f"{sites:,} site{'s' * (sites != 1)}, {years[0]} to {years[-1]}, seed {attrs['seed']}"
    )


def spread(
    quantiles: Labelled | DataArray, show: Callable[[float], str] = readable
) -> tuple[str, str]:
    """The median, and the middle 95%."""
    low, median, high = map(show, quantiles.values[np.searchsorted(QUANTILES, [0.025, 0.5, 0.975])])
    return median, f"{low} to {high}"


def last(result: Mapping[Any, Any], name: str) -> tuple[float, float]:
    """An estimate and its standard error, in the last year if it is yearly."""
    return result[name].values.flat[-1], result[f"{name}_se"].values.flat[-1]
