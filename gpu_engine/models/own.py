"""Lets a user add a model from their own files. docs/adding-a-model.md is the guide."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_engine.core import Array, File, InputError
from gpu_engine.data.census import Census
from gpu_engine.models.definition import NO_NOTES, Data, Measure, ModelDefinition, Setup, Values
from gpu_engine.models.own_code import own_code
from gpu_engine.models.parameters import (
    START_SCALE,
    THRESHOLD,
    Parameter,
    quasi_extinction_threshold,
    start_scale,
)
from gpu_engine.models.registry import BUILT_IN, DEFINITIONS
from gpu_engine.models.variables import RESERVED_NAMES, list_variables

ONLY_PAIRS = re.compile(r"struct\s+Site\s*{\s*Stored<Real>\s+pairs\s*;\s*}")


@dataclass(frozen=True)
class _OwnData:
    default: Census | None
    inputs: Mapping[str, Callable[[Any], ArrayLike]]

    def default_data(self) -> Data:
        return Data(self.default)

    def set_up(self, values: Values, data: Data) -> Setup:
        sites, arrays = data.site_names(1), {}
        for name, make in self.inputs.items():
            census = data.require_census().to_dataset()
            try:
                arrays[name] = np.asarray(make(census), float)
            except (KeyError, AttributeError) as error:
                wanted = re.search(r"'([^']*)'(?=\.|\"?$)", str(error))
                raise InputError(
                    f"The input {name} needs {wanted[0] if wanted else error} from the census, "
                    f"which has only {', '.join(map(str, census.data_vars))}; add it to the census."
                ) from error
        first_year = _first_year(data.require_census(), arrays) if arrays else None
        return Setup(sites, arrays, 4 * len(sites), first_year)


def _first_year(census: Census, inputs: Mapping[str, Array]) -> int:
    """The year whose counts the model reads; failing that, the first."""
    for year, counts in zip(census.years, census.pairs.T, strict=True):
        counted = ~np.isnan(counts)
        by_site = (own for own in inputs.values() if own.shape == counts.shape)
        if counted.any() and any((own == counts)[counted].all() for own in by_site):
            return year
    return census.years[0]


def _only_pairs(values: Values, inputs: Mapping[str, Array]) -> list[str]:
    return [
        "start_scale multiplies only this model's `pairs`; if its sites hold other birds too, "
        "declare start_scale as a parameter and apply it to them all."
    ] * (values[START_SCALE] != 1)


def register_model(
    name: str,
    *,
    parameters: Sequence[Parameter],
    kernel: File,
    reference: Callable[..., Any],
    measures: Sequence[Measure] = (),
    census: Any = None,
    inputs: Mapping[str, Callable[[Any], ArrayLike]] | None = None,
    summary: str = "",
) -> None:
    """Make a model available to `model(name)`, and so to scans, searches and plots.

    `kernel` is the path of its CUDA C++ file and `reference` its NumPy class. `census` is its
    default census; with none it has one site. Each of `inputs` turns a census into an array that
    the kernel and the reference can read.
    """
    if name in BUILT_IN:
        raise InputError(f"{name!r} is a built-in model; choose another name.")
    try:
        source = Path(kernel).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(
            f"The kernel file cannot be read ({error.strerror}); give its path."
        ) from None
    if all(parameter.name != THRESHOLD for parameter in parameters):
        parameters = (*parameters, quasi_extinction_threshold(1.0))
    # A model that declares `start_scale` applies it itself.
    is_scaled = START_SCALE not in [p.name for p in parameters] + [m.name for m in measures]
    parameters = (*parameters, *[start_scale()] * is_scaled)
    own = _OwnData(
        None if census is None else Census.from_dataset(census, True), dict(inputs or {})
    )
    definition = ModelDefinition(
        name=name,
        summary=summary,
        parameters=tuple(parameters),
        presets={"default": {}},
        measures=tuple(measures),
        frequencies=(),
        kernel=source,
        own_kernel=str(kernel),
        own_code=own_code(reference, own.inputs),
        reference=reference,
        engine_scales_start=is_scaled,
        adjustments=_only_pairs if is_scaled and not ONLY_PAIRS.search(source) else NO_NOTES,
        inputs=tuple(own.inputs),
        set_up=own.set_up,
        default_data=own.default_data,
    )
    _check_names(definition)
    for parameter in parameters:
        parameter.check(parameter.default)
    DEFINITIONS[name] = definition


def _check_names(definition: ModelDefinition) -> None:
    """They are written into kernel source, and label a result's arrays."""
    declared = [parameter.name for parameter in definition.parameters]
    for name in (*declared, *(measure.name for measure in definition.measures), *definition.inputs):
        if not re.fullmatch("[a-z][a-z0-9_]*", name) or name in RESERVED_NAMES:
            raise InputError(
                f"{name!r} cannot be a name; use another, of small letters, digits and _."
            )
    labels = declared + [variable.name for variable in list_variables(definition)]
    for name, times in Counter(labels).items():
        if times > 1:
            raise InputError(f"The name {name!r} is already in use in this model; choose another.")
