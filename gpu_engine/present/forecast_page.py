"""A forecast with its fit and its past skill, as `colony forecast` and the app show it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpu_engine.core import Dataset
from gpu_engine.estimation.forecasting.calibration import Calibration
from gpu_engine.models import ModelSpec, spec_of
from gpu_engine.present.blocks import Blocks, Section
from gpu_engine.present.canvas import Picture
from gpu_engine.present.forecast_picture import forecast_picture
from gpu_engine.present.forecast_words import (
    calibration_summary,
    emptiness,
    hindcast_details,
    outlook,
    verdict,
)
from gpu_engine.present.page import embedded, page_text, site_sections
from gpu_engine.present.view import view_of
from gpu_engine.results.kinds import Hindcast, Run

NOT_SCORED = "This forecast was not scored against a random walk."


@dataclass(frozen=True, eq=False)
class Forecast:
    fit: Calibration
    run: Dataset
    scores: Dataset | None
    was_tested: bool  # if so and there are no scores, there were too few counts
    assumed: Sequence[str] = ()
    question: str = ""

    @property
    def model(self) -> ModelSpec:
        return spec_of(self.fit.model)

    @property
    def skill(self) -> Hindcast | None:
        return None if self.scores is None else Hindcast.of(self.scores)

    @property
    def title(self) -> str:
        about = self.model.data.tables.get("species", f"The {self.model.name} model")
        return self.question or f"{about}: a forecast to {self.run['year'].values[-1]}"

    @property
    def _opening(self) -> list[str]:
        return [
            *emptiness(self.model.data.require_census()),
            verdict(self.scores) if self.was_tested else NOT_SCORED,
            *self.fit.diagnostics["warnings"],
            *(self.skill.warnings if self.skill else []),
        ]

    def summary(self) -> Blocks:
        hindsight = self.skill.notes if self.skill else []
        ahead = outlook(self.run, self.model)
        return [
            Run(self.run).label,
            *self._opening,
            *hindsight,
            *ahead,
            *calibration_summary(self.fit),
        ]

    def picture(self, path: Path | None = None) -> Picture:
        census = self.model.data.require_census()
        title = f"{self.title}\n{Run(self.run).label}"
        return forecast_picture(self.run, self.scores, census, title, path)

    def trust(self) -> Section:
        return Section("How far to trust the forecast", [*self._opening, *self.assumed])

    def sections(self, picture: Picture) -> list[Section]:
        return [
            self.trust(),
            Section("Forecast", outlook(self.run, self.model), embedded(picture)),
            *([Section("Past forecasts", hindcast_details(self.skill))] if self.skill else []),
            Section("What the counts say", calibration_summary(self.fit)),
        ]

    def page(self, picture: Picture) -> str:
        views = [view_of(Run(self.run))]
        sections = [*self.sections(picture), *site_sections(self.model, views)]
        return page_text(self.title, sections, views)
