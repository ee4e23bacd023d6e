"""Scenarios beside their baseline."""

import itertools
from typing import Any

import numpy as np

from gpu_engine.core import DataArray, Dataset, Figure
from gpu_engine.present.blocks import Blocks, Table
from gpu_engine.present.digits import percent, plus_minus
from gpu_engine.present.drawing import PALETTE, label_totals, short
from gpu_engine.present.view import Shown, heading, last, spread
from gpu_engine.results.kinds import Comparison


class View(Shown[Comparison]):
    title, command_name = "Scenarios against the baseline", "compare"
    size_in_title, legend_columns = "replicates", 4

    def summary(self) -> Blocks:
        result = self.record.dataset
        columns = [
            self._column(result.isel(scenario=k), k == 0) for k in range(result.sizes["scenario"])
        ]
        rows = [(label, *(own[label] for own in columns)) for label in columns[0]]
        pairing = "replicate by replicate" if self.record.paired else "with independent draws"
        return [
            heading(self.record),
            Table(("Measure", *result["scenario"].values), rows),
            f"Ratios are impacted over baseline, {pairing}. ± is the 95% Monte Carlo interval.",
        ]

    def _column(self, own: Dataset, is_baseline: bool) -> dict[str, str]:
        threshold = f"{self.record.parameters['quasi_extinction_threshold']:,.12g}"
        target = f"{self.record.target:,.12g}"
        final = spread(own["total_pairs"].isel(year=-1))
        against = {
            "Ratio of final size, median": plus_minus(*last(own, "size_ratio")),
            "  95% of size ratios": spread(own["size_ratio_quantiles"], "{:.3f}".format)[1],
            "Ratio of yearly growth, median": plus_minus(*last(own, "growth_ratio")),
            "  95% of growth ratios": spread(own["growth_ratio_quantiles"], "{:.4f}".format)[1],
            "  growth counted from": str(own["growth_from"].item()),
            "Centile of its median in the baseline": plus_minus(*last(own, "centile_of_median")),
            "Centile of the baseline's median in it": plus_minus(*last(own, "centile_of_baseline")),
        }
        return {
            "Final total, median": final[0],
            "  95% of totals": final[1],
            **{label: "" if is_baseline else text for label, text in against.items()},
            f"Chance of ending under {threshold} pairs": percent(*last(own, "quasi_extinction")),
            f"Chance of ever being under {threshold}": percent(*last(own, "quasi_extinction_ever")),
            f"Chance of ending at {target} or more": percent(*last(own, "target_probability")),
        }

    def draw(self, figure: Figure) -> str:
        result = self.record.dataset
        totals, ratios = figure.subplots(1, 2, width_ratios=(3, 2))
        names = [short(name) for name in result["scenario"].values]
        colours = itertools.chain(["black"], itertools.cycle(PALETTE))
        for place, (name, colour) in enumerate(zip(names, colours, strict=False)):
            own = result.isel(scenario=place).sel(quantile=[0.025, 0.25, 0.5, 0.75, 0.975])
            low, _, median, _, high = own["total_pairs"].values
            totals.fill_between(own["year"].values, low, high, color=colour, alpha=0.15, lw=0)
            totals.plot(
                own["year"].values, median, color=colour, label=f" {name}"
            )  # a leading _ would hide it
            if place:
                points = own["size_ratio_quantiles"].values
                ratios.hlines([-place] * 2, points[:2], points[:2:-1], colour, lw=[1.2, 5])
                ratios.plot(points[2], -place, "o", color="white", markeredgecolor=colour)
        label_totals(totals, result["total_pairs"])
        ratios.axvline(1, color="black", lw=1)
        ratios.set_yticks(-np.arange(1, len(names)), names[1:], size="small")
        ratios.set(xlabel="Final size, impacted over baseline", ylim=(0.5 - len(names), -0.5))
        ratios.locator_params("x", nbins=4)
        return "medians, with the middle 95% of replicates"

    def shows_scenarios(self) -> bool:
        return True

    def site_columns(self) -> dict[str, DataArray]:
        final = self.record.dataset["mean_pairs"].isel(year=-1)
        label = f"Mean in {final['year'].item()}"
        return {f"{label}: {name}": final.sel(scenario=name) for name in final["scenario"].values}

    def study_settings(self) -> dict[str, Any]:
        own = {"scenarios": self.record.scenarios, "target": self.record.target}
        return super().study_settings() | {
            "replicates": self.record.attrs["replicates"],
            "compare": own,
        }

    def command(self, study: str) -> str:
        return super().command(study) + " --unpaired" * (not self.record.paired)
