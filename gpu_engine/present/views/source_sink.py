"""Which colonies sustain themselves."""

from typing import TYPE_CHECKING, Any

from gpu_engine.present.blocks import Blocks, Table
from gpu_engine.present.digits import readable
from gpu_engine.present.view import Shown
from gpu_engine.results.kinds import SourceSink

if TYPE_CHECKING:
    pass


class View(Shown[SourceSink]):
    title, command_name, has_picture = "Sources and sinks", "source-sink", False

    def summary(self) -> Blocks:
        result = self.record.dataset
        rows = []
        for site in result["site"].values:
            own: dict[Any, Any] = {
                name: values.item() for name, values in result.sel(site=site).items()
            }
            chance = max(own["source_probability"], 1 - own["source_probability"])
            growth = f"{own['growth']:.3f}", f"{own['growth_closed']:.3f}"
            rows.append(
                (
                    site,
                    *growth,
                    f"{own['verdict']} ({chance:.1%})",
                    readable(own["total_if_closed"]),
                )
            )
        total = readable(result["mean_final_total"].item())
        return [
            Table(("Colony", "Growth", "Growth alone", "Verdict", "Total if closed off"), rows),
            f"As it is, the mean total after {result.attrs['years']} years is {total} pairs.",
        ]
