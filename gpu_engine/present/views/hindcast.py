"""Forecasts from earlier years, beside the counts that followed."""

from gpu_engine.core import Figure
from gpu_engine.present.blocks import Blocks
from gpu_engine.present.drawing import label_totals
from gpu_engine.present.forecast_picture import draw_history
from gpu_engine.present.forecast_words import hindcast_details, verdict
from gpu_engine.present.view import Shown
from gpu_engine.results.kinds import Hindcast


class View(Shown[Hindcast]):
    title = "Past forecasts"

    def summary(self) -> Blocks:
        record = self.record
        return [record.label, verdict(record.dataset), *hindcast_details(record), *record.warnings]

    def draw(self, figure: Figure) -> str:
        axes, skill = figure.subplots(), self.record.dataset
        census = self.record.counted_pairs
        assert census is not None
        draw_history(axes, census, skill)
        label_totals(axes, skill["observed_total"].assign_attrs(long_name="pairs counted"))
        return ""

    def command(self, study: str) -> str:
        return f"colony forecast {study}  # scores it with the usual origins and priors"
