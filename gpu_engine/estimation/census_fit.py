"""Calibrates the tern model on a census, by the rules of its paper."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_engine.analysis.tipping import NoSingleCrossingWarning, tipping_point
from gpu_engine.core import Dataset, File, InputError, notice
from gpu_engine.data.bundled import FOLDER, roseate_terns
from gpu_engine.data.census import Census
from gpu_engine.data.reading.census import as_path
from gpu_engine.data.site_history import event_sizes, lasting_sites, quality, with_gaps_filled
from gpu_engine.estimation.tern_regressions import Coefficients, fit_regressions
from gpu_engine.models import Data, Model, ModelSpec, Values, announced, build
from gpu_engine.models.built_in.tern import TERN
from gpu_engine.models.fitted import the_counts, with_fit
from gpu_engine.models.tables.movement_files import read_movement
from gpu_engine.models.tables.rate_files import read_site_rates
from gpu_engine.models.tables.site_table import site_arrays

TABLES = ("adult_survival", "juvenile_survival", "productivity", "movement", "juvenile_movement")
LARGE_FOUNDING = 10  # times the median one
SCALE_BOUNDS = (0.0, 20.0)
# Where the paper prints something other than the model's default; None is not printed.
PRINTED = {
    "productivity_size": 0.0,
    "productivity_quality": -0.006,
    "juvenile_fidelity_size": 0.002,
    **dict.fromkeys(["pull_randomness", "large_settlers_mean", "large_founding_probability"]),
    "juvenile_density": None,
}


@dataclass(frozen=True)
class CensusFit:
    """The tern model, fitted by the rules of its paper. `fit_census` makes it.

    Attributes:
        model: The fitted model.
        coefficients: Each `estimate` with its `source`, beside the value `printed` in the paper.
        sites: What was found for each site.
    """

    model: Model
    coefficients: pd.DataFrame
    sites: pd.DataFrame


def fit_census(
    census: Dataset | None = None,
    *,
    adult_survival: File | None = None,
    juvenile_survival: File | None = None,
    productivity: File | None = None,
    movement: File | None = None,
    juvenile_movement: File | None = None,
    preset: str | None = None,
    years: int = 50,
    seed: int = 1,
    backend: str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> CensusFit:
    """Fit the tern model to a census and to estimated rates, by the rules of its paper.

    A rate with no file keeps the roseate tern's regression.

    Args:
        census: Counts with coordinates. Left out, the bundled terns and their tables are used.
        adult_survival: A file of estimates of adult survival, by site and year.
        juvenile_survival: A file of estimates of juvenile survival, by site and year.
        productivity: A file of estimates of productivity, by site and year.
        movement: A file of the adults' chances of moving between sites.
        juvenile_movement: The same for recruits.
        preset: The preset of "tern" to begin from.
        years: `juvenile_scale` is set so that, after this many years, the median pairs in
            persistent sites equal their mean in the census.
        seed: The same seed gives the same result.
        backend: Where it runs: "auto", "cuda", "cpu" or "reference".
        threads: How many threads to use. All cores are used if it is left out.
        client: A dask Client, or a scheduler's address, to run on a cluster.
        progress: Whether to show a progress bar.

    Returns:
        A `CensusFit`.

    Examples:
        >>> import gpu_engine as ge
        >>> fit = ge.fit_census()
        >>> fit.model.parameters["settlers_mean"]
        4.0
    """
    data = None if census is None else Data(Census.from_dataset(census))
    given = adult_survival, juvenile_survival, productivity, movement, juvenile_movement
    files = {name: as_path(file) for name, file in zip(TABLES, given, strict=True) if file}
    how = {"backend": backend, "threads": threads, "client": client, "progress": progress}
    return fit_by_the_paper(build(TERN, preset, {}, data), files, years=years, seed=seed, **how)


def fit_by_the_paper(start: ModelSpec, files: Mapping[str, Path], **search: Any) -> CensusFit:
    """`search` holds arguments of `tipping_point`, which finds `juvenile_scale`."""
    if start.name != "tern":
        raise InputError(f"A census calibrates the model 'tern', not {start.name!r}.")
    census = start.data.require_census()
    if census is roseate_terns():
        files = {name: FOLDER / f"{name}.csv" for name in TABLES} | dict(files)
    if not (np.diff(census.years) == 1).any():
        raise InputError("Calibrating needs counts in consecutive years; the census has none.")
    if not census.persistent.any():
        census = replace(census, persistent=lasting_sites(census))
    tables = {
        name: read_movement(file, census.sites)
        if name.endswith("movement")
        else read_site_rates(file, census.sites, replace(TERN.parameter(name), default=0))
        for name, file in files.items()
    }
    found = {"census": _event_parameters(census)}
    # The paper's own figures took its few missing counts as 0.
    filled = census if census is roseate_terns() else with_gaps_filled(census)
    found |= fit_regressions(filled, tables, start.parameters["juvenile_density"] != 0)

    sites = pd.DataFrame(
        site_arrays(None, census) | {"quality": quality(filled)},
        pd.Index(census.sites, name="site"),
    ).map(_rounded)
    data = Data(census, {**start.data.tables, "site_rates": sites.to_dict("index")})
    values = {name: _rounded(value) for own in found.values() for name, value in own.items()}
    model = start.rebuilt(values, with_fit(data, to=f"{the_counts(data)} by regression"))
    if scale := _juvenile_scale(model, search):
        found["historical_mean"] = scale
        model = model.replace(scale)
    return CensusFit(
        announced(model),
        _coefficient_table(found, model.parameters),
        sites.assign(persistent=census.persistent),
    )


def _rounded(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.6g}")


def _event_parameters(census: Census) -> Coefficients:
    founded, abandoned = event_sizes(census)
    found: Coefficients = {}
    if founded.size:
        usual = float(np.median(founded))
        large = founded[founded > LARGE_FOUNDING * usual]
        found |= {"settlers_mean": usual, "large_founding_probability": large.size / founded.size}
        found |= {"large_settlers_mean": float(large.mean())} if large.size else {}
    if abandoned.size:  # the paper's equation 3
        most = int(abandoned.max())
        found |= {"leaver_trials": most, "leaver_probability": float(abandoned.mean() / most)}
    return found


def _juvenile_scale(model: ModelSpec, search: Mapping[str, Any]) -> Coefficients:
    """With no persistent sites, the rule is applied to the total."""
    census = with_gaps_filled(model.data.require_census())
    measure = "final_persistent_pairs" if census.persistent.any() else "final_total"
    pairs = census.pairs[census.persistent if census.persistent.any() else slice(None)]
    level = float(np.nanmean(pairs.sum(axis=0)))
    if not level:
        raise InputError("The census has no pairs to calibrate on; check it, and `persistent`.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoSingleCrossingWarning)
        warnings.filterwarnings("ignore", ".*a colony passed")  # at the top of the search
        found = tipping_point(
            Model(model), "juvenile_scale", SCALE_BOUNDS,
            measure=measure, level=level, replicates=4_000, **search,
        )  # fmt: skip
    if found.crossings:
        return {"juvenile_scale": float(f"{found.crossings[0][0]:.4g}")}
    notice(
        f"No juvenile_scale up to {SCALE_BOUNDS[1]:g} brings the median to the historical mean of "
        f"{level:,.0f} pairs, so it is left as it was; check the rates, and start_year.",
        UserWarning,
    )
    return {}


def _coefficient_table(found: Mapping[str, Coefficients], values: Values) -> pd.DataFrame:
    rows = [
        (
            name,
            values[name],
            PRINTED.get(name, TERN.parameter(name).default),
            source.replace("_", " "),
        )
        for source, own in found.items()
        for name in own
    ]
    frame = pd.DataFrame(rows, columns=["parameter", "estimate", "printed", "source"])
    return frame.set_index("parameter")
