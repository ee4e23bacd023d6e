"""What each kind of result comes to."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_engine.present.blocks import Blocks, Table, percent, plus_minus, readable
from gpu_engine.present.forecast_words import hindcast_summary
from gpu_engine.present.views.run import forecast, heading, spread

if TYPE_CHECKING:
    import xarray as xr

MOST_SCAN_ROWS = 30


def summarise(result: "xr.Dataset") -> Blocks:
    return SUMMARIES[result.attrs["kind"]](result)


def _heading(result: "xr.Dataset") -> str:
    return heading(result.attrs, result["year"].values, result.sizes["site"])


def _spread(quantiles: "xr.DataArray", show: Callable[[float], str] = readable) -> tuple[str, str]:
    return spread(quantiles.values, show)


def _last(result: "xr.Dataset", name: str) -> tuple[float, float]:
    return result[name].values.flat[-1], result[f"{name}_se"].values.flat[-1]


def _threshold(result: "xr.Dataset") -> float:
    return float(json.loads(result.attrs["parameters"])["quasi_extinction_threshold"])


def _run(run: "xr.Dataset") -> Blocks:
    measures = {str(k): x.attrs["long_name"] for k, x in run.items() if x.dims == ("quantile",)}
    arrays = {str(k): x.values for k, x in run.items() if "replicate" not in x.dims}
    return [_heading(run), *forecast(arrays, measures, _threshold(run))]


def _comparison(result: "xr.Dataset") -> Blocks:
    threshold, target = (f"{pairs:,.12g}" for pairs in (_threshold(result), result.attrs["target"]))

    def column(own: "xr.Dataset", is_baseline: bool) -> dict[str, str]:
        final = _spread(own["total_pairs"].isel(year=-1))
        against = {
            "Ratio of final size, median": plus_minus(*_last(own, "size_ratio")),
            "  95% of size ratios": _spread(own["size_ratio_quantiles"], "{:.3f}".format)[1],
            "Ratio of yearly growth, median": plus_minus(*_last(own, "growth_ratio")),
            "  95% of growth ratios": _spread(own["growth_ratio_quantiles"], "{:.4f}".format)[1],
            "  growth counted from": str(own["growth_from"].item()),
            "Centile of its median in the baseline": plus_minus(*_last(own, "centile_of_median")),
            "Centile of the baseline's median in it": plus_minus(
                *_last(own, "centile_of_baseline")
            ),
        }
        return {
            "Final total, median": final[0],
            "  95% of totals": final[1],
            **{label: "" if is_baseline else text for label, text in against.items()},
            f"Chance of ending under {threshold} pairs": percent(*_last(own, "quasi_extinction")),
            f"Chance of ever being under {threshold}": percent(
                *_last(own, "quasi_extinction_ever")
            ),
            f"Chance of ending at {target} or more": percent(*_last(own, "target_probability")),
        }

    columns = [column(result.isel(scenario=k), k == 0) for k in range(result.sizes["scenario"])]
    rows = [(label, *(own[label] for own in columns)) for label in columns[0]]
    pairing = "replicate by replicate" if result.attrs["paired"] else "with independent draws"
    return [
        _heading(result),
        Table(("Measure", *result["scenario"].values), rows),
        f"Ratios are impacted over baseline, {pairing}. ± is the 95% Monte Carlo interval.",
    ]


def _scan(scan: "xr.Dataset") -> Blocks:
    varied, points = json.loads(scan.attrs["varied"]), scan["finished"].size
    blocks: Blocks = [
        f"{points:,} points of {scan.attrs['replicates']:,} replicates, across {', '.join(varied)}."
    ]
    if "decline_probability" in scan:
        declining = int((scan["decline_probability"] > 0.5).sum())
        blocks.append(f"The median total ends below its start at {declining:,} of the points.")
    if points <= MOST_SCAN_ROWS and {
        "final_total_quantiles",
        "decline_probability_se",
        "decline_probability",
    } <= set(scan):
        dims = scan["finished"].dims
        each = (
            scan.isel(dict(zip(dims, k, strict=True))) for k in np.ndindex(scan["finished"].shape)
        )
        rows = [
            (
                *(f"{own[name].item():g}" for name in varied),
                *_spread(own["final_total_quantiles"]),
                percent(*_last(own, "decline_probability")),
            )
            for own in each
        ]
        blocks.append(
            Table((*varied, "Median final total", "95% of replicates", "Chance of decline"), rows)
        )
    return blocks


def _tipping_map(result: "xr.Dataset") -> Blocks:
    from gpu_engine.analysis.tipping import STATUSES

    dims = [str(dim) for dim in result["status"].dims]
    labels, statuses = [result[dim].values for dim in dims], result["status"].values
    found = np.stack([result[f"crossing_{name}"].values for name in ("value", "low", "high")], -1)
    rows = []
    for index in np.ndindex(statuses.shape):
        place = [f"{values[k]:g}" for values, k in zip(labels, index, strict=True)]
        crossings = [
            (f"{value:.5g}", f"{low:.5g} to {high:.5g}")
            for value, low, high in found[index]
            if not np.isnan(value)
        ]
        rows += [(*place, *cells) for cells in crossings or [(STATUSES[statuses[index]], "")]]
    attrs = result.attrs
    return [
        f"Where {attrs['criterion']}, from {attrs['replicates_used']:,} replicates:",
        Table((*dims, attrs["parameter"], "95% interval"), rows),
    ]


def _sensitivity(result: "xr.Dataset") -> Blocks:
    from gpu_engine.analysis.sensitivity import SPREAD

    bounds, present = (json.loads(result.attrs[key]) for key in ("bounds", "present"))
    rows = []
    for name in result.sortby("total_order", ascending=False)["parameter"].values:
        own = result.sel(parameter=name)
        cells = [
            "undefined"
            if own[key].isnull()
            else f"{own[key].item():.2f} ± {(own[f'{key}_high'] - own[key]).item():.2f}"
            for key in ("elasticity", "first_order", "total_order")
        ]
        span = "{:g} to {:g}".format(*bounds[name]) if bounds[name] else f"±{SPREAD:.0%}"
        rows.append((name, f"{present[name] or 0:.3g}", cells[0], span, *cells[1:]))
    return [
        f"Sensitivity of the {result.attrs['measure_name']}, with 95% intervals:",
        Table(("Parameter", "Today", "Elasticity", "Range", "First order", "Total"), rows),
    ]


def _source_sink(result: "xr.Dataset") -> Blocks:
    rows = []
    for site in result["site"].values:
        own: dict[Any, Any] = {
            name: values.item() for name, values in result.sel(site=site).items()
        }
        chance = max(own["source_probability"], 1 - own["source_probability"])
        growth = f"{own['growth']:.3f}", f"{own['growth_closed']:.3f}"
        rows.append(
            (site, *growth, f"{own['verdict']} ({chance:.1%})", readable(own["total_if_closed"]))
        )
    total = readable(result["mean_final_total"].item())
    return [
        Table(("Colony", "Growth", "Growth alone", "Verdict", "Total if closed off"), rows),
        f"As it is, the mean total after {result.attrs['years']} years is {total} pairs.",
    ]


SUMMARIES: dict[str, Callable[["xr.Dataset"], Blocks]] = {
    "run": _run,
    "comparison": _comparison,
    "scan": _scan,
    "tipping_map": _tipping_map,
    "sensitivity": _sensitivity,
    "source_sink": _source_sink,
    "hindcast": hindcast_summary,
}
