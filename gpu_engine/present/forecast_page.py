"""The page that `colony forecast` writes."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from gpu_engine.estimation.forecasting.calibration import Calibration
from gpu_engine.present.canvas import Picture
from gpu_engine.present.forecast_words import calibration_summary, hindcast_details, outlook
from gpu_engine.present.page import Section, embedded, site_sections, write_page


def write_forecast_page(
    path: Path,
    title: str,
    opening: Sequence[str],
    fit: Calibration,
    run: xr.Dataset,
    skill: xr.Dataset | None,
    picture: Picture,
) -> None:
    """`opening` is how far the forecast can be trusted."""
    sections = [
        Section("How far to trust it", list(opening)),
        Section("Forecast", outlook(run, fit.model), embedded(picture)),
        *([] if skill is None else [Section("Past forecasts", hindcast_details(skill))]),
        Section("What the counts say", calibration_summary(fit)),
        *site_sections(fit.model, [run]),
    ]
    write_page(path, title, sections, [run], [])
