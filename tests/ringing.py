"""Simulated field studies, bird by bird, written apart from both estimators."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

import gpu_engine as ge
from gpu_engine.models.model import spec_of

RATES = ("productivity", "juvenile_survival", "young_survival", "adult_survival")


def one_colony(rng, years=10, chicks=200, adults=60):
    """Histories under Spendelow's model, and the rates behind them."""
    truth = {"survival_to_breeding": 0.3, "adult_survival": 0.85, "residency": 0.7}
    truth |= {"capture": 0.85, "capture_if_missed": 0.55, "recruitment": [0.6, 0.5]}
    ringed = np.repeat(np.arange(years - 1), chicks + adults)
    is_chick = np.tile(np.arange(chicks + adults) < chicks, years - 1)
    seen = np.zeros((len(ringed), years), bool)
    seen[np.arange(len(ringed)), ringed] = True

    def chance(p):
        return rng.random(len(ringed)) < p

    resident = chance(truth["residency"]) | (ringed == 0)
    alive = np.where(is_chick, chance(truth["survival_to_breeding"]), resident)
    breeding = ~is_chick
    for year in range(1, years):
        age = year - ringed
        alive &= (age <= np.where(is_chick, 3, 0)) | chance(truth["adult_survival"])
        breeding |= chance(np.select([age < 3, age == 3, age == 4], [0, *truth["recruitment"]], 1))
        capture = np.where(seen[:, year - 1], truth["capture"], truth["capture_if_missed"])
        seen[:, year] |= alive & breeding & (age > 0) & chance(capture)
    histories = ["".join(row) for row in np.where(seen, "1", "0")]
    frame = pd.DataFrame({"ch": histories, "age": np.where(is_chick, "chick", "adult")})
    return frame.value_counts().rename("freq").reset_index(), truth


def nw_europe(rng, folder, years=25, sites=3, recruitment=(), ringed_share=0.68, spread=0.12):
    """Writes histories and productivity. Gives the census, and the rates behind it all."""
    model = ge.model("age-structured")
    names = model.census.site.values[-sites:]
    truth = {name: np.array(spec_of(model).data.tables["rates"][name][-sites:]) for name in RATES}
    moves = spec_of(model).setup.inputs["dispersal"][:, -sites:, -sites:, 0]
    moves = moves + np.eye(sites) * (1 - moves.sum(axis=2, keepdims=True))
    for name, own in zip(("juvenile", "young", "adult"), moves, strict=True):
        truth[f"{name}_fidelity"] = own.diagonal()
    effects = spread * rng.standard_normal((4, years + 2, sites))
    productivity = truth["productivity"] * np.exp(effects[0] - spread**2 / 2)
    juvenile, young, adult = expit(
        logit(np.array([truth[k] for k in RATES[1:]]))[:, None] + effects[1:]
    )
    effort = rng.uniform(0.45, 0.75, (years, sites))
    effort[[3, 8], -1] = 0

    # Both sexes, two birds to a pair. Of the chicks, only those that reach 3 are followed.
    start = model.census.pairs.values[-sites:, 0].astype(int)
    site = np.repeat(np.arange(sites), 2 * start)
    age = np.where(rng.random(len(site)) < 0.17, 3, 5)
    ring, breeding = np.full(len(site), -1), np.ones(len(site), bool)
    histories, counts, broods = np.zeros((0, years), int), [], []
    for year in range(-2, years):
        pairs = start
        if year >= 0:
            female = np.arange(len(site)) % 2 == 0
            pairs = np.bincount(site[breeding & female & (age >= 0)], minlength=sites)
            counts.append(rng.poisson(pairs))
            last_chance = np.where(age == 3, year - 3, year - 1)
            marked = np.flatnonzero(breeding & (ring >= 0))
            known = (histories[ring[marked], last_chance[marked]] > 0) & (age[marked] > 3)
            with np.errstate(divide="ignore"):
                seeing = expit(logit(effort[year, site[marked]]) - 0.8 * ~known)
            found = marked[rng.random(len(marked)) < seeing]
            histories[ring[found], year] = site[found] + 4
        fledged = rng.poisson(pairs * productivity[year])
        natal = np.repeat(np.arange(sites), fledged)
        marked = np.flatnonzero((rng.random(len(natal)) < ringed_share) & (0 <= year < years - 3))
        rings = np.full(len(natal), -1)
        rings[marked] = len(histories) + np.arange(len(marked))
        histories = np.vstack([histories, np.outer(natal[marked] + 1, np.arange(years) == year)])
        broods += [
            (n, 1992 + year, p, f)
            for n, p, f in zip(names, pairs, fledged, strict=True)
            if year >= 0
        ]

        survival = np.select(
            [(age < 3) | (year < 0), age == 3], [1, young[year, site]], adult[year, site]
        )
        survival = np.append(survival, juvenile[year, natal] ** 3)
        site, ring = np.append(site, natal), np.append(ring, rings)
        age = np.append(age + ((year >= 0) | (age < 3)), np.ones(len(natal), int))
        breeding = np.append(breeding, np.zeros(len(natal), bool))
        chances = np.array([0, *recruitment, 1])[np.clip(age - 2, 0, len(recruitment) + 1)]
        recruits = ~breeding & (rng.random(len(site)) < chances)
        age_class = np.select([recruits, age == 4], [0, 1], 2)
        chosen = (rng.random(len(site))[:, None] > moves[age_class, site].cumsum(axis=1)).sum(
            axis=1
        )
        site = np.where(recruits | (breeding & (year >= 0)), np.minimum(chosen, sites - 1), site)
        breeding |= recruits
        # A dead bird keeps its place, and so its sex.
        dead = rng.random(len(site)) >= survival
        breeding, age = breeding & ~dead, np.where(dead, -1000, age)

    strings = pd.Series(["".join(row) for row in histories.astype(str)], name="ch")
    strings.value_counts().rename("freq").to_csv(folder / "histories.csv")
    pd.DataFrame(broods, columns=["site", "year", "pairs", "fledglings"]).to_csv(
        folder / "broods.csv", index=False
    )
    pairs = np.array(counts, float).T
    pairs[-1, 8] = np.nan
    census = xr.Dataset(
        {"pairs": (("site", "year"), pairs)}, {"site": names, "year": 1992 + np.arange(years)}
    )
    return census, {name: (k + 1, k + 4) for k, name in enumerate(names)}, truth
