"""Matthiopoulos, Harwood & Thomas (2005), Figs 1 to 5."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from cpu_reference.site_fidelity import plane_distances
from gpu_engine.analysis.transfer import transfer
from gpu_engine.core import Array
from gpu_engine.models import Model
from gpu_engine.models.built_in.site_fidelity import SITES, places
from gpu_engine.models.model import model
from gpu_engine.present.drawing import BLUE, VERMILLION
from gpu_engine.reproduction.published_results import (
    Bench,
    Finding,
    about,
    estimate,
    over,
    printed,
    ratio_of_means,
    under,
)

NAME, YEARS, REPLICATES = "matthiopoulos", 300, 400


def findings(bench: Bench) -> Iterator[Finding]:
    yield from _growth_rates()
    yield from _transfer(bench)
    yield from _single_runs(bench)
    yield from _costs(bench)
    yield from _occupancy(bench)


def _model(preset: str, **parameters: Any) -> Model:
    return model("site-fidelity", preset=preset, **parameters)


def _growth_rates() -> Iterator[Finding]:
    for fecundity, claim in ((0.45, printed(1.1, 1)), (0.95, printed(1.2, 1))):
        leslie = np.diag(np.full(5, 0.9), -1)
        leslie[0, -1], leslie[-1, -1] = fecundity, 0.9
        growth = float(np.abs(np.linalg.eigvals(leslie)).max())
        yield Finding("Methods", f"Intrinsic growth at fecundity {fecundity}", claim, growth)


def _draw_places(axes: Any, where: Array, sizes: Array) -> None:
    axes.scatter(*where.T, 6, "grey")
    axes.scatter(*where.T, 250 * sizes / max(sizes.max(), 1), BLUE, alpha=0.5)
    axes.set(xticks=[], yticks=[])
    axes.set_aspect(1, "datalim")


def _transfer(bench: Bench) -> Iterator[Finding]:
    with bench.figure(f"{NAME}-1", "Where 1,000 wandering animals settle", 2, 3) as panels:
        for top, bottom, layout in zip(
            panels, panels[3:], ("circle", "line", "random"), strict=False
        ):
            own = _model("global", layout=layout)
            settled = transfer(own, 1000 / SITES, seed=bench.seed).values
            _draw_places(top, places(layout, SITES, bench.seed), settled)
            top.set_title(layout.capitalize())
            bottom.bar(np.arange(1, SITES + 1), settled, color=BLUE)
            bottom.set(xlabel="Colony", ylabel="Animals", xticks=[1, 10, 20])
            claim = under(1e-6, "even") if layout == "circle" else over(1e-3, "uneven")
            yield Finding(
                "Fig. 1",
                f"Variation of numbers on a {layout} layout (CV)",
                claim,
                settled.std() / settled.mean(),
            )
    from_one = transfer(own, 1000 * np.eye(SITES)[0], time=1e7, seed=bench.seed).values
    gap = float(np.abs(from_one - settled).max())
    yield Finding(
        "Fig. 1", "Largest effect of the starting places, in animals", under(0.01, "none"), gap
    )


def _single_runs(bench: Bench) -> Iterator[Finding]:
    where = places("random", SITES, bench.seed)
    sites = [str(k + 1) for k in range(SITES)]
    layout = xr.Dataset(
        {
            "pairs": (("site", "year"), np.zeros((SITES, 1))),
            "distance": (("site", "to_site"), plane_distances(where)),
        },
        {"site": sites, "to_site": sites, "year": [0]},
    )
    runs = {}
    for number, preset, strong in (
        (2, "local", {"fidelity_size": 1e6}),
        (3, "global", {"max_emigration": 0.01}),
    ):
        runs[preset] = run = bench.simulate(
            _model(preset, census=layout, **strong), REPLICATES, YEARS, "trajectories"
        )
        typical = run["pairs"].values[
            np.argsort(run["occupied_colonies"].values, stable=True)[REPLICATES // 2]
        ]
        with bench.figure(
            f"{NAME}-{number}",
            f"Strong fidelity under {preset} regulation: a replicate of median occupancy",
            columns=3,
        ) as panels:
            for axes, lines, title in zip(
                panels, (typical, typical.sum(axis=1)), ("Each colony", "All"), strict=False
            ):
                axes.plot(lines, color=BLUE, lw=0.8)
                axes.set(title=title, xlabel="Year", ylabel="Breeders")
            _draw_places(panels[2], where, typical[-1])
            panels[2].set_title("Year 300")
    filled = estimate(runs["local"]["occupied_colonies"])
    yield Finding(
        "Fig. 2", "Colonies in year 300, local regulation", under(10, "trapped in a few"), *filled
    )
    uneven = estimate(runs["global"]["variance_to_mean"])
    yield Finding(
        "Fig. 3",
        "Variance to mean of colony size, global regulation",
        over(10, "very uneven"),
        *uneven,
    )


def _costs(bench: Bench) -> Iterator[Finding]:
    ratios = np.linspace(0.1, 1, 10)
    cases = (
        ("local", "fidelity_size", np.logspace(0, 6, 13), "time_to_full_occupancy"),
        ("global", "max_emigration", np.logspace(-3, 0, 13), "variance_to_mean"),
    )
    with bench.figure(
        f"{NAME}-4", "Fidelity and the cost of moving; hatched where most runs die out", 2, 2
    ) as panels:
        for place, axes in enumerate(panels):
            fecundity, (preset, rate, values, measure) = (0.45, 0.95)[place // 2], cases[place % 2]
            vary = {"migrant_survival_ratio": ratios, rate: values}
            grid = bench.scan(
                _model(preset, fecundity=fecundity),
                vary,
                32,
                YEARS,
                f"mean_{measure}",
                "final_total",
            )
            shown = axes.pcolormesh(
                np.log10(values), ratios, grid[f"mean_{measure}"].values, cmap="cividis"
            )
            axes.figure.colorbar(shown, label=measure.replace("_", " ").capitalize())
            extinct = (grid["final_total"] == 0).mean("replicate").values > 0.5
            axes.pcolor(
                np.log10(values),
                ratios,
                np.ma.masked_equal(extinct, False),
                hatch="xx",
                facecolor="none",
                edgecolor="white",
                lw=0,
            )
            axes.set(
                title=f"{preset.capitalize()}, fecundity {fecundity}",
                xlabel=f"log10 {rate.replace('_', ' ')}",
                ylabel="Migrants' survival ratio",
            )

    def effect(preset: str, cost: str, measure: str, **parameters: float) -> tuple[float, float]:
        both = bench.scan(
            _model(preset, **parameters),
            {f"migrant_{cost}_ratio": [0.1, 1]},
            REPLICATES,
            YEARS,
            measure,
        )
        return estimate(both[measure].values.T, ratio_of_means)

    time, spread, none = "time_to_full_occupancy", "variance_to_mean", about(1, "no effect (1)")
    yield Finding(
        "Fig. 4",
        "Survival cost on time to fill, local (ratio)",
        over(1.1, "delays"),
        *effect("local", "survival", time),
    )
    yield Finding(
        "Fig. 4",
        "Survival cost on variance to mean, global (ratio)",
        over(1.1, "raises"),
        *effect("global", "survival", spread),
    )
    yield Finding(
        "Results",
        "Fecundity cost on time to fill, local (ratio)",
        none,
        *effect("local", "fecundity", time),
    )
    yield Finding(
        "Results",
        "Fecundity cost on time to fill, global (ratio)",
        none,
        *effect("global", "fecundity", time, max_emigration=0.01),
    )


def _occupancy(bench: Bench) -> Iterator[Finding]:
    cases = {"local": ("fidelity_size", 1e2, 1e6), "global": ("max_emigration", 0.1, 0.001)}
    with bench.figure(
        f"{NAME}-5", "Mean occupancy, with the middle 95% of replicates", columns=2, sharey=True
    ) as panels:
        for axes, (preset, (rate, *values)) in zip(panels, cases.items(), strict=True):
            for value, strength, colour in zip(
                values, ("Weak", "Strong"), (BLUE, VERMILLION), strict=True
            ):
                run = bench.simulate(
                    _model(preset, **{rate: value}), REPLICATES, 4 * YEARS, "trajectories"
                )
                occupied = (run["pairs"].values > 0).sum(axis=2)
                shown = occupied[:, : YEARS + 1]
                axes.fill_between(
                    range(YEARS + 1),
                    *np.quantile(shown, [0.025, 0.975], axis=0),
                    color=colour,
                    alpha=0.2,
                    lw=0,
                )
                axes.plot(shown.mean(axis=0), color=colour, label=f"{strength} fidelity")
                claim = about(20, "all 20") if strength == "Weak" else under(19, "incomplete")
                yield Finding(
                    "Fig. 5",
                    f"Colonies in year 300, {preset}, {strength.lower()} fidelity",
                    claim,
                    *estimate(shown[:, -1]),
                )
            axes.set(
                title=f"{preset.capitalize()} regulation",
                xlabel="Year",
                ylabel="Occupied colonies",
                yticks=range(0, 21, 5),
            )
        panels[0].legend(fontsize="small")
    gained = estimate(occupied[:, -1] - occupied[:, YEARS])
    cause = "New colonies still form, slowly"
    yield Finding(
        "Results",
        "Colonies gained in 900 more years, global, strong",
        under(0.5, "none"),
        *gained,
        cause,
    )
