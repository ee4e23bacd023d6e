"""The page that `colony forecast` writes."""

from collections.abc import Sequence
from pathlib import Path

from gpu_engine.estimation.forecasting.calibration import Calibration
from gpu_engine.models import spec_of
from gpu_engine.present.blocks import Section
from gpu_engine.present.canvas import Picture
from gpu_engine.present.forecast_words import calibration_summary, hindcast_details, outlook
from gpu_engine.present.page import embedded, site_sections, write_page
from gpu_engine.present.view import view_of
from gpu_engine.results.kinds import Hindcast, Run


def write_forecast_page(
    path: Path,
    title: str,
    opening: Sequence[str],
    fit: Calibration,
    run: Run,
    skill: Hindcast | None,
    picture: Picture,
) -> None:
    """`opening` is how far the forecast can be trusted."""
    model, views = spec_of(fit.model), [view_of(run)]
    sections = [
        Section("How far to trust it", list(opening)),
        Section("Forecast", outlook(run.dataset, model), embedded(picture)),
        *([] if skill is None else [Section("Past forecasts", hindcast_details(skill))]),
        Section("What the counts say", calibration_summary(fit)),
        *site_sections(model, views),
    ]
    write_page(path, title, sections, views, [])
