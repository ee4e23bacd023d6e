"""A run: what it comes to, and its fan."""

from collections.abc import Mapping
from typing import Any

from gpu_engine.core import DataArray, Figure
from gpu_engine.models import QUANTILES
from gpu_engine.present.blocks import Blocks, Table
from gpu_engine.present.digits import percent, readable
from gpu_engine.present.drawing import draw_fan
from gpu_engine.present.view import Shown, heading, last, spread
from gpu_engine.results.kinds import Run

TIME = "time_to_quasi_extinction_quantiles"


class View(Shown[Run]):
    title, command_name, size_in_title = "Forecast", "run", "replicates"

    def summary(self) -> Blocks:
        """From the contents alone, so that printing it needs no xarray."""
        run: Mapping[Any, Any] = self.record.contents.data_vars
        threshold = self.record.parameters["quasi_extinction_threshold"]
        rows = [
            (own.attrs["long_name"].capitalize(), *spread(own))
            for name, own in run.items()
            if own.dims == ("quantile",) and name != TIME
        ]
        decline, ever = (
            percent(*last(run, name)) for name in ("decline_probability", "quasi_extinction_ever")
        )
        totals, median_time = run["mean_total_pairs"].values, run[TIME].values[QUANTILES == 0.5][0]
        lines = [
            f"Chance of ending below the starting {readable(totals[0])} pairs: {decline}",
            f"Chance of ever falling below {threshold:,.12g} pairs: {ever}",
        ]
        if median_time < len(totals):
            lines.append(
                f"Median time to fall below {threshold:,.12g} pairs: {readable(median_time)} years"
            )
        minimum = readable(run["expected_minimum_abundance"].values.item())
        lines.append(f"Expected minimum abundance: {minimum} pairs")
        table = Table(("Measure", "Median", "95% of replicates"), rows)
        return [heading(self.record), table, "\n".join(lines)]

    def draw(self, figure: Figure) -> str:
        draw_fan(figure.subplots(), self.record.dataset, self.record.census)
        return ""

    def site_columns(self) -> dict[str, DataArray]:
        final = self.record.dataset["mean_pairs"].isel(year=-1)
        return {f"Mean in {final['year'].item()}": final}

    def study_settings(self) -> dict[str, Any]:
        return super().study_settings() | {"replicates": self.record.attrs["replicates"]}
