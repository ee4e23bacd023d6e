"""Fits the tern model's regressions to tables of estimated rates, as its paper did."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from gpu_engine.core import InputError, notice
from gpu_engine.data.census import Census
from gpu_engine.data.site_history import quality

Coefficients = dict[str, float]


def covariates(census: Census) -> pd.DataFrame:
    """A row for each site and year with pairs."""
    pairs = np.nan_to_num(census.pairs)
    site, year = np.nonzero(pairs)
    return pd.DataFrame(
        {
            "site": np.array(census.sites, object)[site],
            "year": np.array(census.years)[year],
            "quality": quality(census)[site],
            "size": pairs[site, year],
            "share": pairs[site, year] / pairs.sum(axis=0)[year],
        }
    )


def _with_covariates(name: str, estimates: pd.DataFrame, census: Census) -> pd.DataFrame:
    """An estimate with no year stands for every year."""
    rows = estimates.merge(covariates(census))
    if rows.empty:
        raise InputError(
            f"No estimate of {name.replace('_', ' ')} is for a site and year with pairs in the "
            "census; check the years."
        )
    return rows


def _logit_fit(name: str, rows: pd.DataFrame, terms: Sequence[str]) -> tuple[Coefficients, float]:
    """A quasi-binomial fit of `value`, and its root mean square error."""
    design, spreads = np.ones((len(rows), 1)), {"intercept": 1.0}
    for term in terms:
        spread = float(np.std(rows[term].to_numpy()))
        wider = np.column_stack([design, rows[term] / (spread or 1)])
        # A line through two sites would fit them exactly, and say nothing of any other.
        enough = rows["site"].nunique() > 2 or term == "size"
        if enough and np.linalg.matrix_rank(wider, 1e-8) == wider.shape[1]:
            design, spreads[term] = wider, spread
        else:
            notice(
                f"The estimates of {name.replace('_', ' ')} are too few to show an effect of "
                f"{term}, which is left at 0.",
                UserWarning,
            )
    value = np.clip(rows["value"].to_numpy(float), 1e-6, 1 - 1e-6)

    def deviance(beta: np.ndarray) -> tuple[float, np.ndarray]:
        logit = design @ beta
        loss = np.mean(np.logaddexp(0, logit) - value * logit)
        return float(loss), design.T @ (expit(logit) - value) / len(value)

    beta = minimize(deviance, np.zeros(len(spreads)), jac=True, method="BFGS", tol=1e-11).x
    fitted = dict.fromkeys(terms, 0.0) | {
        k: b / spreads[k] for k, b in zip(spreads, beta, strict=True)
    }
    error = float(np.sqrt(np.mean((expit(design @ beta) - value) ** 2)))
    return {f"{name}_{term}": float(fitted[term]) for term in ("intercept", *terms)}, error


def _regress(name: str, estimates: pd.DataFrame, census: Census, *terms: str) -> Coefficients:
    return _logit_fit(name, _with_covariates(name, estimates, census), terms)[0]


def _fidelity(movement: pd.DataFrame) -> pd.DataFrame:
    moved = movement["probability"].where(movement["origin"] != movement["destination"], 0)
    keys = [movement[key] for key in ("origin", "year") if key in movement]
    staying = (1 - moved.groupby(keys).sum()).rename("value").reset_index()
    for row in staying[staying["value"] < -0.02].itertuples():
        raise InputError(f"The chances of leaving {row.origin!r} add up to over 1; check them.")
    return staying.rename(columns={"origin": "site"})


def _pull(movement: pd.DataFrame, census: Census) -> Coefficients:
    """From each site's share of all the year's movers."""
    routes = movement[movement["origin"] != movement["destination"]]
    rows = _with_covariates("movement", routes.rename(columns={"origin": "site"}), census)
    arrivals = (
        (rows["probability"] * rows["size"]).groupby([rows["destination"], rows["year"]]).sum()
    )
    shares = (arrivals / arrivals.groupby("year").transform("sum")).dropna().rename("value")
    rows = _with_covariates("movement", shares.rename_axis(["site", "year"]).reset_index(), census)
    coefficients, error = _logit_fit("pull", rows, ("quality", "share"))
    return coefficients | {
        "pull_randomness": error,
        "pull_noise_mean": float(rows["value"].mean()),
        "pull_noise_sd": float(np.std(rows["value"].to_numpy(), ddof=len(rows) > 1)),
    }


def fit_regressions(
    census: Census, tables: Mapping[str, pd.DataFrame], density_dependent: bool
) -> dict[str, Coefficients]:
    """By the table that they come from."""
    found = {}
    if (table := tables.get("adult_survival")) is not None:
        found["adult_survival"] = _regress("adult_survival", table, census, "quality", "share")
    if (table := tables.get("productivity")) is not None:
        ceiling = float(table["value"].max()) or 1.0
        scaled = table.assign(value=table["value"] / ceiling)
        fitted = _regress("productivity", scaled, census, "size", "quality")
        found["productivity"] = {"productivity_max": ceiling, **fitted}
    if (table := tables.get("juvenile_survival")) is not None:
        fitted = _regress(
            "juvenile_survival", table, census, "quality", *["size"] * density_dependent
        )
        found["juvenile_survival"] = {
            name.replace("survival_size", "density"): value for name, value in fitted.items()
        }
    if (table := tables.get("movement")) is not None:
        fitted = _regress("adult_fidelity", _fidelity(table), census, "quality", "share")
        found["movement"] = fitted | _pull(table, census)
    if (table := tables.get("juvenile_movement")) is not None:
        if "movement" not in tables:
            raise InputError(
                "Juvenile fidelity is a share of the adults'; give their movement too."
            )
        both = _with_covariates("juvenile_movement", _fidelity(table), census).merge(
            _fidelity(tables["movement"]).rename(columns={"value": "adult"})
        )
        shares = both[["site", "year"]].assign(value=both["value"] / both["adult"].clip(lower=1e-6))
        found["juvenile_movement"] = _regress("juvenile_fidelity", shares, census, "size")
    return found
