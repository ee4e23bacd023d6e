"""Lets a user add a model from their own files. docs/adding-a-model.md is the guide."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_engine.core import Array, File, InputError
from gpu_engine.data.census import Census
from gpu_engine.models.definition import NO_NOTES, Data, Measure, ModelDefinition, Setup, Values
from gpu_engine.models.parameters import (
    START_SCALE,
    THRESHOLD,
    Parameter,
    quasi_extinction_threshold,
    start_scale,
)
from gpu_engine.models.registry import BUILT_IN, DEFINITIONS
from gpu_engine.models.user.code import own_code
from gpu_engine.models.user.names import check_names

ONCE_FREE = ("pva",)  # names that programs could give their own models in an earlier release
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
    parameters: Sequence[Parameter] = (),
    start: Callable[..., Any] | None = None,
    step: Callable[..., Any] | None = None,
    kernel: File | None = None,
    reference: Callable[..., Any] | None = None,
    measures: Sequence[Measure] | Callable[..., Any] = (),
    census: Any = None,
    inputs: Mapping[str, Callable[[Any], ArrayLike]] | None = None,
    summary: str = "",
) -> None:
    """Add a model of your own, which every function and command can then use.

    Give either `start` and `step`, which are NumPy for one replicate, or a `kernel` and its
    `reference`.

    Args:
        name: The name that `model()` is to know it by.
        parameters: Its parameters, each a `Parameter`.
        start: `start(p, sites)` gives the first state, as a dict with `pairs` by site.
        step: `step(now, p, sites, year, rng)` gives the next year's state.
        kernel: The path of a CUDA C++ file that holds the model.
        reference: A class that does the kernel's work in NumPy, to check it.
        measures: `measures(now, p, sites)` gives a dict of the model's own results. For a kernel it
            is a list of `Measure`.
        census: Its default census. With none it has one site.
        inputs: For a kernel, functions by name that each turn a census into an array for it to
            read.
        summary: A line that describes it.

    Examples:
        >>> import gpu_engine as ge
        >>> import numpy as np
        >>> def start(p, sites):
        ...     return {"pairs": np.full(sites.count, 100)}
        >>> def step(now, p, sites, year, rng):
        ...     return {"pairs": rng.poisson(now.pairs * p.growth)}
        >>> growth = ge.Parameter("growth", 1.1, 0, 3, "factor", "Yearly growth")
        >>> ge.register_model("simple", start=start, step=step, parameters=[growth])
        >>> round(ge.simulate(ge.model("simple"), years=1).mean_final_total.item())
        110
    """
    if name in BUILT_IN and name not in ONCE_FREE:
        raise InputError(f"{name!r} is a built-in model; choose another name.")
    for parameter in parameters:
        if not isinstance(parameter, Parameter):
            raise InputError(f"{parameter!r} is not a parameter; give a list of ge.Parameter(...).")
        parameter.check(parameter.default)
    if all(parameter.name != THRESHOLD for parameter in parameters):
        parameters = (*parameters, quasi_extinction_threshold(1.0))
    own = None if census is None else Census.from_dataset(census, True)
    if kernel is not None and reference and not (start or step or callable(measures)):
        data = _OwnData(own, dict(inputs or {}))
        DEFINITIONS[name] = _of_kernel(name, summary, parameters, kernel, reference, measures, data)
    elif callable(start) and callable(step) and not (kernel or reference or inputs):
        from gpu_engine.models.user.python_model import PythonModel

        if measures and not callable(measures):
            raise InputError("With start and step, measures is a function measures(now, p, sites).")
        functions = {"start": start, "step": step} | (
            {"measures": measures} if callable(measures) else {}
        )
        DEFINITIONS[name] = PythonModel(name, summary, parameters, functions, own).as_registered()
    else:
        raise InputError(
            "Give either the functions start and step, or a kernel with its reference and inputs."
        )


def _of_kernel(
    name: str,
    summary: str,
    parameters: Sequence[Parameter],
    kernel: File,
    reference: Callable[..., Any],
    measures: Sequence[Measure],
    own: _OwnData,
) -> ModelDefinition:
    try:
        source = Path(kernel).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(
            f"The kernel file cannot be read ({error.strerror}); give its path."
        ) from None
    # A model that declares `start_scale` applies it itself.
    is_scaled = START_SCALE not in [p.name for p in parameters] + [m.name for m in measures]
    definition = ModelDefinition(
        name=name,
        summary=summary,
        parameters=(*parameters, *[start_scale()] * is_scaled),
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
    check_names(definition)
    return definition
