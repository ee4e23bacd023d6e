"""Three ages of young and the breeders, fed by a fish stock. The figures are made up."""

import numpy as np

import gpu_engine as ge

FISH = np.array([1.2, 1.3, 1.0, 0.6, 0.4, 0.8, 1.3, 1.4])  # relative to usual; the cycle repeats


def start(p, sites):
    young = np.round(np.array([[0.5], [0.3], [0.25]]) * sites.pairs)  # by age and site
    return {"pairs": sites.pairs, "young": young}


def step(now, p, sites, year, rng):
    """Only the females are followed."""
    fish = FISH[(p.start_year + year) % len(FISH)]
    success = p.fledging * fish * rng.gamma(20, 1 / 20) / (1 + now.pairs / p.crowding)
    fledged = rng.poisson(now.pairs * success)
    survival = np.array([p.first_year_survival, p.survival, p.survival])
    older = rng.binomial(now.young.astype(int), survival[:, None])
    pairs = rng.binomial(now.pairs, p.survival) + older[-1]
    return {"pairs": pairs, "young": np.stack([fledged, older[0], older[1]])}


ge.register_model(
    "stages",
    summary="Delayed breeding, with a cycle in the food",
    start=start,
    step=step,
    census=ge.model("tern").census,
    parameters=[
        ge.Parameter("fledging", 0.6, 0, 3, "per pair", "Female fledglings at best", headline=True),
        ge.Parameter("crowding", 2000.0, 1, 1e6, "pairs", "Size that halves fledging"),
        ge.Parameter("first_year_survival", 0.5, 0, 1, "probability", "Survival of fledglings"),
        ge.Parameter("survival", 0.85, 0, 1, "probability", "Survival after that", headline=True),
    ],
)
