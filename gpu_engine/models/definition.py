"""All that the engine knows of a model."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, Protocol

import numpy as np

from gpu_engine.core import Array, InputError, require_known
from gpu_engine.core.release import KERNELS, digest
from gpu_engine.data.census import Census
from gpu_engine.data.species import Species
from gpu_engine.models.parameters import Parameter
from gpu_engine.models.priors import Prior
from gpu_engine.models.user.code import OwnCode, is_same_hash

Values = Mapping[str, Any]  # each a parameters.Value


@dataclass(frozen=True)
class Measure:
    """Declares a result of a model of your own: one number for each replicate, never negative.

    Attributes:
        name: Its name in a result.
        long_name: A phrase for labels.
        units: Its unit.
        scale: It is kept in steps of 1 / `scale`.
        by_site: Whether it has a number for each site.

    Examples:
        >>> import gpu_engine as ge
        >>> ge.Measure("occupied_share", "share of sites occupied", "fraction", scale=1_000).scale
        1000
    """

    name: str
    long_name: str
    units: str
    scale: int = 1
    by_site: bool = False


@dataclass(frozen=True)
class Frequency:
    """Events counted in classes 0, 1, 2, ...; the last class takes all later ones too."""

    name: str
    long_name: str
    dimension: str
    units: str
    last_class: int | Literal["sites", "years"]


@dataclass(frozen=True)
class Data:
    """What a model is given beside its parameters."""

    census: Census | None = None
    tables: Mapping[str, Any] = field(default_factory=dict)  # in a form that JSON can hold

    @property
    def actions(self) -> list[dict[str, Any]]:
        """Those of all its scenarios, as they were written."""
        return [action for own in self.tables.get("scenarios", []) for action in own["actions"]]

    def require_census(self) -> Census:
        if self.census is None:
            raise InputError("This model needs a census.")
        return self.census

    def site_count(self, asked: int | None, default: int) -> int:
        if self.census and asked not in (None, len(self.census.sites)):
            raise InputError(f"The census has {len(self.census.sites)} sites; leave `sites` unset.")
        return len(self.census.sites) if self.census else asked or default

    def site_names(self, count: int) -> tuple[str, ...]:
        return self.census.sites if self.census else tuple(f"site {k + 1}" for k in range(count))


@dataclass(frozen=True)
class Setup:
    """What a model makes of its data."""

    sites: tuple[str, ...]
    inputs: Mapping[str, Array]
    yearly_effort: float = 1  # a rough cost of one replicate's year, in site-years of `tern`
    first_year: int | None = None  # of a model with no parameter for it
    years_before: int = 0  # that its start runs, such as a burn-in


@dataclass(frozen=True)
class Calendar:
    """The parameters, if a model has them, that place a run in time."""

    start: str | None = None  # the year of the first census
    warm_up: str | None = None  # the first years, which are run but not measured
    lead: int = 0  # 1 if an action shows in the census of its own year, and 0 if in the next

    def first_year(self, values: Values) -> int | None:
        year = values.get(self.start or "")
        return None if year is None else int(year)

    def fewest_years(self, values: Values) -> int:
        return 1 + int(values.get(self.warm_up or "", 0))

    def check_run(self, values: Values, years: int) -> None:
        if years < self.fewest_years(values):
            raise InputError(
                f"{self.warm_up} is part of the {years} years run, so it must be fewer."
            )


class Reference(Protocol):
    """See cpu_reference."""

    pairs: Array
    capped: Array

    def step(self) -> Mapping[str, tuple[Array, Array | bool]] | None: ...

    def measures(self) -> Mapping[str, Array]: ...


def kernel_file(name: str) -> str:
    return (KERNELS / "models" / name).read_text(encoding="utf-8")


def _unchanged(values: Values, data: Data) -> Values:
    return values


def always(answer: Any, *asked: object) -> Any:
    """A hook that does nothing. Unlike a lambda, it can be pickled."""
    return answer


ZERO, NO_WORDS = partial(always, 0), partial(always, "")
NO_VALUES, NO_NOTES = partial(always, {}), partial(always, ())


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
    set_up: Callable[[Values, Data], Setup]
    # Fills in defaults that come from the data, and refuses values that conflict with it.
    resolve: Callable[[Values, Data], Values] = _unchanged
    own_kernel: str = ""  # the file that the kernel came from, if it is a user's
    own_code: OwnCode | None = None  # the Python of any model that is a user's
    is_traced: bool = False  # whether its kernel was written from its user's Python
    trace_hash: str = ""  # of what that Python works out, with every number that it read
    # Its definition for some values and data, if that depends on them.
    tailor: Callable[[Values, Data], "ModelDefinition"] | None = None
    faults: tuple[str, ...] = ()  # what its kernel and reference count as going wrong in a run
    escaped_names: frozenset[str] = frozenset()  # which might be words of C++
    # The kinds of scenario action that it refuses, each with the reason.
    refused_actions: Mapping[str, str] = field(default_factory=dict)
    calendar: Calendar = Calendar()
    default_data: Callable[[], Data] = Data
    # For each table that `model()` takes: checks it against the census, and gives its JSON form.
    tables: Mapping[str, Callable[[Any, Census], Any]] = field(default_factory=dict)
    tables_from_counts: tuple[str, ...] = ()  # which a forecast from an earlier year cannot have
    # Today's values of the parameters that can be left unset, to mark on maps and to vary from.
    present_rates: Callable[[Values, Mapping[str, Array]], Mapping[str, float]] = NO_VALUES
    # The values of `scratch` that the kernel needs, given parameter columns and the years.
    scratch_size: Callable[[Mapping[str, Array], Setup, int], int] = ZERO
    # Settings, by name, at which back ends are compared with the reference, and for how long.
    equivalence_cases: Mapping[str, Values] = field(default_factory=lambda: {"default": {}})
    equivalence_years: int = 50
    # The rates that scenarios can change, in the kernel's order; with none it takes no scenarios.
    changeable_rates: tuple[Parameter, ...] = ()
    takes_impacts: bool = False  # deaths of some `ages`, and errors in a rate by site and age
    scenario_parameters: int = 0  # how many of `parameters`, at the end, are the scenarios'
    caveats: Callable[[Values, Data], Iterable[str]] = NO_NOTES  # those that apply, for a report
    # What a user should know of these values on this data.
    notes: Callable[[Values, Data], list[str]] = NO_NOTES
    # A sentence wherever a run does not use these values as they were typed.
    adjustments: Callable[[Values, Mapping[str, Array]], list[str]] = NO_NOTES
    # If it has a `size` beside its pairs: the unit of that, and of the quasi-extinction threshold.
    size_unit: str = ""
    census_unit: str = "pairs"
    # The changes that would make its census one of pairs, and the pairs in one of its counts.
    in_pairs: tuple[Values, float] | None = ({}, 1)
    # Names that stand for several parameters, and what turns such short forms into plain values.
    lists: tuple[Parameter, ...] = ()
    spread: Callable[[Values, Data], Values] = _unchanged
    unsharing: str = ""  # the parameter that gives a run its own demographic draws, if there is one
    starts_from_counts: bool = False  # if that is known without trying it
    tells_extinction: bool = False  # whether kernel and reference can say that no bird is left
    engine_scales_start: bool = False  # if the model knows nothing of `start_scale`
    has_count_error: bool = False  # whether it has the parameters of counting.py
    has_unexplained_change: bool = False  # and those of unexplained.py
    # What `calibrate` fits unless told otherwise, with priors centred on these values.
    priors: Callable[[Values, Data], dict[str, Prior]] = NO_VALUES
    hindsight: tuple[str, int] | None = None  # its values that were fitted to data, and up to when
    # What a forecast of decades takes for granted, if anything.
    far_ahead: Callable[[Values], str] = NO_WORDS
    # The values that a species' life history gives it, and a sentence on each that is assumed.
    of_species: Callable[[Species], tuple[Values, Mapping[str, str]]] | None = None

    @cached_property
    def code_hash(self) -> str:
        measures = [(own.name, own.scale) for own in self.measures]
        kernel = "" if self.is_traced else self.kernel  # which follows from the Python and the data
        code = digest(kernel, measures, self.own_code and self.own_code.digest)
        return f"{code}.{self.trace_hash}" if self.trace_hash else code

    def has_hash(self, stored: str | None, exactly: bool) -> bool:
        return is_same_hash(stored, self.code_hash, exactly)

    @property
    def listed_parameters(self) -> list[Parameter]:
        """With one for all those that a list stands for."""
        firsts = {f"{own.name}_0": own for own in self.lists}
        rest = re.compile("|".join(rf"{own.name}_[1-9]\d*" for own in self.lists))
        return [firsts.get(p.name, p) for p in self.parameters if not rest.fullmatch(p.name)]

    def kernel_name(self, name: str) -> str:
        return f"own_{name}" if name in self.escaped_names else name

    def range_in_scenarios(self, rate: Parameter) -> tuple[float, float]:
        if self.is_traced:
            return rate.low, rate.high
        return 0, 1 if rate.high == 1 else math.inf

    @cached_property
    def _by_name(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    def parameter(self, name: str) -> Parameter:
        listing = f"colony models {'STUDY' if self.scenario_parameters else self.name}"
        require_known(f"{self.name} parameter", name, self._by_name, listing)
        return self._by_name[name]
