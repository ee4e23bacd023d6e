"""García-Quismondo et al. (2018), Figs 2 to 8 and the loss of Bird Island."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from gpu_engine.analysis.tipping import tipping_point
from gpu_engine.core import Array
from gpu_engine.core.intervals import Z_95
from gpu_engine.models import Model, spec_of
from gpu_engine.models.model import model
from gpu_engine.present.drawing import BLUE, draw_bands
from gpu_engine.reproduction.published_results import (
    Bench,
    Finding,
    about,
    between,
    estimate,
    over,
    ratio_of_means,
    under,
)

NAME, YEARS = "garcia-quismondo", 50
BATCHES, REPLICATES = 10, 10_000  # frequencies are pooled in a run, so their errors need several
READING = "The printed equations do not run, and this reading of them was not tuned"
SHORT_STAYS = "Ours fall in two clusters, of 1 to 6 years and of 10 to 18"
SECOND_READING = "Not known"
NONE_TO_COMPARE = "There are none, with Bird Island or without"
DRIFT = "Here pairs drift from the large colonies to new ones"


def findings(bench: Bench) -> Iterator[Finding]:
    """Each measure of the default preset, and under it that of the preset `discussion`."""
    published = _of_preset(bench, model("tern"))
    other = _of_preset(replace(bench, variant="discussion"), model("tern", preset="discussion"))
    for first, second in zip(published, other, strict=True):
        yield first
        cause = NONE_TO_COMPARE if np.isnan(second.value) else SECOND_READING
        yield replace(second, measure=f"{second.measure}, preset discussion", cause=cause)


def _of_preset(bench: Bench, terns: Model) -> Iterator[Finding]:
    runs = [bench.simulate(terns, REPLICATES, YEARS, batch=k) for k in range(BATCHES)]
    yield from _events(bench, xr.concat([run.drop_dims("replicate") for run in runs], "batch"))
    each = xr.concat(
        [run[[k for k in run if "replicate" in run[k].dims]] for run in runs], "replicate"
    )
    yield from _large_colonies(bench, each)
    yield from _fidelity(bench, terns)
    yield from _thresholds(bench, terns)
    yield from _bird_island(bench, terns.preset)


def _events(bench: Bench, runs: xr.Dataset) -> Iterator[Finding]:
    for number, title, xlabel, last, names in (
        (2, "Events in a year", "Events", 7, ("colonisations_per_year", "abandonments_per_year")),
        (3, "Pairs in an event", "Pairs", 110, ("colonisation_size", "abandonment_size")),
        (4, "Completed occupations", "Years", 50, ("occupation_length",)),
    ):
        with bench.figure(f"{NAME}-{number}", title, columns=len(names)) as panels:
            for axes, name in zip(panels, names, strict=True):
                shares = runs[name].mean("batch").values[: last + 1]
                shares = np.trim_zeros(shares, "b")
                axes.bar(np.arange(len(shares)), shares, color=BLUE)
                axes.set(xlabel=xlabel, ylabel="Share", title=name.replace("_", " ").capitalize())
    one = estimate(100 * runs["colonisations_per_year"][:, 1])
    yield Finding("Fig. 2", "% of years with one colonisation", about(32), *one, READING)
    for name in ("colonisation", "abandonment"):
        small = estimate(100 * runs[f"{name}_size"][:, :11].sum("event_size"))
        yield Finding("Fig. 3", f"% of {name}s of up to 10 pairs", over(50, "most"), *small)
    large = estimate(100 * runs["colonisation_size"][:, 50:101].sum("event_size"))
    yield Finding(
        "Fig. 3", "% of colonisations of 50 to 100 pairs", between(1, 10, "rare (1 to 10)"), *large
    )
    lengths = runs["occupation_length"].values
    medians = (lengths.cumsum(axis=1) < 0.5).sum(axis=1)
    yield Finding(
        "Fig. 4", "Median years of occupation", about(10, "10"), *estimate(medians), SHORT_STAYS
    )
    yield Finding(
        "Fig. 4",
        "Commonest years of occupation",
        about(4, "4"),
        *estimate(lengths.argmax(axis=1)),
        SHORT_STAYS,
    )


def _large_colonies(bench: Bench, each: xr.Dataset) -> Iterator[Finding]:
    for number, names in (
        (5, ["persistent_share"]),
        (6, ["lowest_persistent_pairs", "highest_persistent_pairs"]),
    ):
        with bench.figure(f"{NAME}-{number}", "Large colonies", columns=len(names)) as panels:
            for axes, name in zip(panels, names, strict=True):
                axes.hist(each[name].values, 50, color=BLUE)
                axes.set(xlabel=each[name].attrs["long_name"].capitalize(), ylabel="Replicates")
    within = estimate(100 * (each["persistent_share"] >= 0.65))
    yield Finding(
        "Fig. 5",
        "% of runs ending with 0.65 to 1 in large colonies",
        over(95, "all"),
        *within,
        READING,
    )
    for end in ("lowest", "highest"):
        median = estimate(each[f"{end}_persistent_pairs"], np.median)
        yield Finding(
            "Fig. 6", f"Median {end} pairs in large colonies", between(2700, 4000), *median, DRIFT
        )
    for size, claim in (("medium", about(1.2)), ("large", about(1))):
        yield Finding(
            "Results",
            f"New {size} colonies",
            claim,
            *estimate(each[f"new_{size}_colonies"]),
            READING,
        )


def _spread_of_means(shares: Array) -> float:
    return float(np.ptp(shares.mean(axis=0)))


def _fidelity(bench: Bench, terns: Model) -> Iterator[Finding]:
    values = np.linspace(0.1, 0.9, 9)
    with bench.figure(
        f"{NAME}-7", "Fidelity and the large colonies' share", columns=2, sharey=True
    ) as panels:
        for axes, rate in zip(panels, ("adult_fidelity", "juvenile_fidelity"), strict=True):
            grid = bench.scan(
                terns,
                {rate: values},
                2_000,
                YEARS,
                "persistent_share",
                "persistent_share_quantiles",
            )
            draw_bands(axes, values, grid["persistent_share_quantiles"])
            label = rate.replace("_", " ")
            axes.set(xlabel=label.capitalize(), ylabel="Final share in large colonies")
            effect = estimate(grid["persistent_share"].values.T, _spread_of_means)
            cause = (
                "Here leavers go mostly to poor sites, since the printed pull falls with quality"
            )
            yield Finding(
                "Fig. 7",
                f"Range of that share over {label} 0.1 to 0.9",
                under(0.1, "small"),
                *effect,
                cause,
            )
        panels[0].legend(fontsize="small")


def _thresholds(bench: Bench, terns: Model) -> Iterator[Finding]:
    spans = {
        "productivity": (0.5, 1.6),
        "juvenile_survival": (0.2, 0.8),
        "adult_survival": (0.7, 0.9),
    }
    with bench.figure(
        f"{NAME}-8", "Highest pairs in large colonies", columns=3, sharey=True
    ) as panels:
        for axes, (rate, span) in zip(panels, spans.items(), strict=True):
            values, name = np.linspace(*span, 23), "highest_persistent_pairs_quantiles"
            draw_bands(axes, values, bench.scan(terns, {rate: values}, 1_000, YEARS, name)[name])
            axes.set(xlabel=rate.replace("_", " ").capitalize(), yscale="log")
            axes.yaxis.set_major_formatter("{x:,.0f}")
        panels[0].set_ylabel("Pairs")
        panels[0].legend(fontsize="small")
    for rate, claim in (
        ("adult_survival", about(0.8, "about 0.8; 0.835 in the Discussion")),
        ("productivity", about(1.1)),
    ):
        tip = tipping_point(terns, rate, spans[rate], YEARS, bench.seed, **bench.engine)
        cause = "The paper's threshold is read off a curve; ours is where the median total holds"
        measure = f"Threshold of {rate.replace('_', ' ')}"
        yield Finding("Fig. 8", measure, claim, tip.value, (tip.high - tip.low) / (2 * Z_95), cause)


def _bird_island(bench: Bench, preset: str) -> Iterator[Finding]:
    terns = model(
        "tern", preset=preset, scenarios={"loss": {"close": "die", "sites": "Bird Island"}}
    )
    whole, without = (bench.simulate(terns.replace(loss=k), 20_000, YEARS) for k in (0, 1))
    with bench.figure(
        f"{NAME}-bird-island", "The loss of Bird Island", columns=2, sharey=True
    ) as panels:
        for axes, run, title in zip(
            panels, (whole, without), ("With it", "Without it"), strict=True
        ):
            draw_bands(axes, run["year"].values, run["total_pairs"])
            axes.set(title=title, xlabel="Year", ylabel="Total pairs")
        panels[0].set_ylim(bottom=0)
        panels[0].legend(fontsize="small")
    # The paper sets aside the pairs that Bird Island itself provided.
    start = whole["mean_pairs"][0]
    kept = (
        1 - start.sel(site=spec_of(terns).scenarios[0].actions[0].sites).item() / start.sum().item()
    )
    measures = {
        "Final total per starting pair": without["final_total"] / kept,
        "Share in large colonies": without["persistent_share"],
        "Colonisations": without["colonisations"],
        "New medium colonies": without["new_medium_colonies"],
        "New large colonies": without["new_large_colonies"],
    }
    for label, values in measures.items():
        change = estimate(np.column_stack([values, whole[values.name]]), ratio_of_means)
        cause = "Here the other colonies decline without it, and new ones stay smaller"
        yield Finding(
            "Bird Island",
            f"{label}, without over with",
            about(1, "little changed (1)"),
            *change,
            cause,
        )
