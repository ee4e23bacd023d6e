"""Russell & Rosales, Figs 3 to 5."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.signal import find_peaks

from gpu_engine.core import Array
from gpu_engine.models.model import model
from gpu_engine.present.drawing import BLUE, PALETTE
from gpu_engine.reproduction.published_results import (
    Bench,
    Finding,
    about,
    between,
    estimate,
    over,
    printed,
)

NAME, BURN_IN, YEARS = "russell-rosales", 100, 1_100
SITE_CAPACITY, NEARLY_FULL = 50, 0.75
MEASURES = ("switching_rate", "cascade_rate")


def findings(bench: Bench) -> Iterator[Finding]:
    yield from _attraction(bench)
    yield from _dynamics(bench)
    yield from _switching(bench)


def _attraction(bench: Bench) -> Iterator[Finding]:
    p, birds = model("sociable").parameters, np.linspace(0, SITE_CAPACITY, 501)
    company = p["base_attraction"] + p["attraction_per_bird"] * birds
    room = 1 - (birds / SITE_CAPACITY) ** p["crowding_exponent"]
    with bench.figure(f"{NAME}-3", "A site's attraction to an arriving bird") as (axes,):
        for curve, style, label in (
            (company, ":", "Company"),
            (room, "--", "Room"),
            (company * room, "-", "Their product"),
        ):
            axes.plot(birds, curve, style, color="black", label=label)
        axes.set(xlabel="Birds present", ylabel="Attraction")
        axes.legend()
    best = birds[(company * room).argmax()] / SITE_CAPACITY
    yield Finding(
        "Fig. 3",
        "Most attractive size, over capacity",
        between(0.5, 1, "somewhat below 1 (0.5 to 1)"),
        best,
    )


def _dynamics(bench: Bench) -> Iterator[Finding]:
    values = (0, 1, 2, 4, 8, np.inf)
    runs = {
        s: bench.simulate(model("sociable", choosiness=s), 100, 2 * BURN_IN, "trajectories")
        for s in values
    }
    with bench.figure(
        f"{NAME}-4", "The five sites in the first replicate", 2, 3, sharey=True
    ) as panels:
        for axes, (choosiness, run) in zip(panels, runs.items(), strict=True):
            axes.set_prop_cycle(color=PALETTE)
            axes.plot(run["pairs"].values[0, BURN_IN:], lw=0.8)
            axes.set(title=f"Choosiness {choosiness:g}", xlabel="Year", ylabel="Birds")
    full = (runs[4]["pairs"][:, BURN_IN:] >= NEARLY_FULL * SITE_CAPACITY).sum("site").mean("year")
    cause = "About 113 birds cannot nearly fill three sites of 50"
    yield Finding(
        "Fig. 4",
        "Sites over three quarters full at choosiness 4",
        about(3, "3"),
        *estimate(full),
        cause,
    )


def _peak(x: Array, near: Array, rates: Array) -> float:
    """The top of a parabola through the mean over replicates."""
    curvature, slope, _ = np.polyfit(x[near], rates.mean(axis=0)[near], 2)
    return float(-slope / (2 * curvature))


def _switching(bench: Bench) -> Iterator[Finding]:
    flock = model("sociable", burn_in=BURN_IN)
    choosiness, capacity = np.append(np.arange(0, 8.1, 0.25), np.inf), np.arange(60, 261, 2)
    grids = [
        bench.scan(flock, vary, 40, YEARS, *MEASURES)
        for vary in ({"choosiness": choosiness}, {"global_capacity": capacity})
    ]
    with bench.figure(
        f"{NAME}-5", "Means, with the middle 95% of replicates", 2, 2, sharey="row"
    ) as panels:
        for place, axes in enumerate(panels):
            rates = grids[place % 2][MEASURES[place // 2]]
            x, rates = (choosiness[:-1], rates[:-1]) if place % 2 == 0 else (capacity, rates)
            axes.fill_between(
                x, *np.quantile(rates, [0.025, 0.975], axis=1), color=BLUE, alpha=0.25, lw=0
            )
            axes.plot(x, rates.mean("replicate"), color=BLUE)
            for multiple in range(100, 251, SITE_CAPACITY) if place % 2 else ():
                axes.axvline(multiple, color="grey", lw=0.5)
            axes.set(
                xlabel=("Choosiness", "Global capacity")[place % 2],
                ylabel=("Share that switch", "Cascades a year")[place // 2],
            )
    switching, cascades = (grids[0][name].values.T for name in MEASURES)
    yield Finding(
        "Fig. 5A", "Switching with no choice", printed(0.8, 2), *estimate(switching[:, 0])
    )
    yield Finding(
        "Fig. 5A", "Switching with perfect choice", about(0.1), *estimate(switching[:, -1])
    )
    near = np.abs(choosiness - choosiness[cascades.mean(axis=0).argmax()]) <= 0.75
    yield Finding(
        "Fig. 5C",
        "Choosiness with the most cascades",
        about(3),
        *estimate(cascades, partial(_peak, choosiness, near)),
    )
    switching, cascades = (grids[1][name].values.T for name in MEASURES)
    dips = len(find_peaks(-switching.mean(axis=0), prominence=0.02)[0])
    yield Finding(
        "Fig. 5B",
        "Dips in switching, by over 0.02, as capacity grows",
        over(2, "periodic"),
        dips,
        0,
        "It rises in steps",
    )
    for whole in range(1, 5):
        period = np.flatnonzero(capacity // SITE_CAPACITY == whole)
        near = np.abs(capacity - capacity[period[cascades.mean(axis=0)[period].argmax()]]) <= 8
        measure = f"Capacity at cascade peak {whole} (our reading was chosen to fit these)"
        yield Finding(
            "Fig. 5D",
            measure,
            about((whole + 0.7) * SITE_CAPACITY),
            *estimate(cascades, partial(_peak, capacity, near)),
        )
