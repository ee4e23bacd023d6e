"""`colony source-sink`."""

from gpu_engine.cli import options
from gpu_engine.cli.tables import print_table, readable


def source_sink(
    model: options.ModelName = "age-structured",
    replicates: options.Replicates = 10_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    preset: options.Preset = None,
    settings: options.Settings = None,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
) -> None:
    """Say which colonies would grow with no dispersal, and what closing each off would do."""
    chosen = options.make_model(model, preset, settings)

    from gpu_engine.analysis.source_sink import source_sink as analyse

    result = analyse(chosen, replicates, years, seed, backend, threads)
    rows = []
    for site in result["site"].values:
        own = {name: values.item() for name, values in result.sel(site=site).items()}
        chance = max(own["source_probability"], 1 - own["source_probability"])
        growth = f"{own['growth']:.3f}", f"{own['growth_closed']:.3f}"
        rows.append(
            (site, *growth, f"{own['verdict']} ({chance:.1%})", readable(own["total_if_closed"]))
        )
    print_table(("Colony", "Growth", "Growth alone", "Verdict", "Total if closed off"), rows)
    total = readable(result["mean_final_total"].item())
    print(f"\nAs it is, the mean total after {result.attrs['years']} years is {total} pairs.")
