"""A published result beside ours, and the rules that say whether they agree."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpu_engine.core import Array, by_sections
from gpu_engine.engine.scan.running import scan
from gpu_engine.engine.simulate import simulate
from gpu_engine.models import Model
from gpu_engine.present.canvas import picture
from gpu_engine.present.digits import decimals_for

ABOUT = 0.1  # how far from a figure that a paper gives as "about" still agrees
SECTIONS = 20


@dataclass(frozen=True)
class Claim:
    """What a paper says, as a range that our value must reach."""

    text: str
    low: float
    high: float


def about(value: float, text: str = "") -> Claim:
    return Claim(text or f"about {value:g}", value * (1 - ABOUT), value * (1 + ABOUT))


def between(low: float, high: float, text: str = "") -> Claim:
    return Claim(text or f"{low:,g} to {high:,g}", low, high)


def over(low: float, text: str) -> Claim:
    return Claim(f"{text} (> {low:g})", low, math.inf)


def under(high: float, text: str) -> Claim:
    return Claim(f"{text} (< {high:g})", -math.inf, high)


def printed(value: float, decimals: int) -> Claim:
    rounding = 0.5 * 10**-decimals
    return Claim(f"{value:.{decimals}f}", value - rounding, value + rounding)


@dataclass(frozen=True)
class Finding:
    source: str  # the figure or table
    measure: str
    claim: Claim
    value: float
    error: float = 0  # Monte Carlo standard error
    cause: str = "Not known"  # shown if it differs

    @property
    def agrees(self) -> bool:
        return self.claim.low - 2 * self.error <= self.value <= self.claim.high + 2 * self.error

    @property
    def cells(self) -> tuple[str, ...]:
        decimals = decimals_for(self.error)
        ours = f"{self.value:,.{decimals}f} ± {self.error:.{decimals}f}"
        ours = ours if self.error > 1e-6 else f"{round(self.value, 4):,.5g}"
        ours = "undefined" if math.isnan(self.value) else ours
        verdict = "agrees" if self.agrees else f"differs: {self.cause[0].lower()}{self.cause[1:]}"
        return self.source, self.measure, self.claim.text, ours, verdict


def estimate(values: Any, statistic: Callable[[Array], Any] = np.mean) -> tuple[float, float]:
    return by_sections(statistic, SECTIONS, np.asarray(values))


def ratio_of_means(pairs: Array) -> float:
    return float(pairs[:, 0].mean() / pairs[:, 1].mean()) if pairs[:, 1].any() else math.nan


@dataclass(frozen=True)
class Bench:
    """How the models are run, and where the figures go."""

    folder: Path
    seed: int = 1
    backend: str = "auto"
    threads: int | None = None
    client: Any = None
    variant: str = ""  # of the model, for the figures' names and titles

    @property
    def engine(self) -> dict[str, Any]:
        return {"backend": self.backend, "threads": self.threads, "client": self.client}

    def simulate(
        self, model: Model, replicates: int, years: int, keep: str = "replicates", batch: int = 0
    ) -> xr.Dataset:
        return simulate(model, replicates, years, self.seed ^ batch << 48, keep=keep, **self.engine)

    def scan(
        self, model: Model, vary: Any, replicates: int, years: int, *variables: str
    ) -> xr.Dataset:
        kept: dict[str, Any] = {"variables": variables, "keep_years": "last"}
        return scan(model, vary, replicates, years, self.seed, **kept, **self.engine)

    @contextmanager
    def figure(
        self, name: str, title: str, rows: int = 1, columns: int = 1, **sharing: Any
    ) -> Iterator[Any]:
        """Its panels, row by row."""
        if self.variant:
            name, title = f"{name}-{self.variant}", f"{title} ({self.variant})"
        with picture(self.folder / f"{name}.png") as figure:
            figure.set_size_inches(max(6.5, 1 + 3.3 * columns), 1 + 2.9 * rows)
            figure.suptitle(title, size="medium")
            yield figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
