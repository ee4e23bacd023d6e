"""Spendelow et al. (2002), Tables 2 and 3."""

from collections.abc import Iterator

from gpu_engine.data.bundled import FOLDER
from gpu_engine.estimation.recapture.fit import fit_recapture
from gpu_engine.reproduction.published_results import Bench, Finding, printed

FLOORED = "The gap closes if cell probabilities are floored at 1e-6; ours is the exact likelihood"
NEAR = "By under 0.5; the paper's search may have stopped just short of the maximum"
FLAT = "The likelihood is nearly flat here, and the gap is far inside the standard error"
# fmt: off
TABLE_2 = {  # parameters, ΔAICc, chi-square
    "as fitted: yearly survival, yearly capture": (39, 0.00, 24.8),
    "logistic recruitment": (39, 0.78, 25.4),
    "recruitment a year longer": (40, 2.15, 24.8),
    "constant survival to breeding": (32, 33.14, 68.9),
    "no trap dependence": (38, 82.03, 29.8),
    "constant adult survival, last capture 1": (30, 82.74, 122.1),
    "no transients": (30, 159.38, 225.3),
    "no transients or trap dependence, recruitment longer": (30, 239.00, 237.9),
    "no transients or trap dependence": (29, 240.23, 239.1),
}
TABLE_3 = {  # estimates and standard errors, from the first year or age
    "juvenile_survival": [(.57, .033), (.53, .039), (.55, .037), (.33, .049), (.67, .038),
                          (.68, .030), (.56, .037), (.56, .059)],
    "adult_survival": [(.59, .050), (.78, .063), (.83, .039), (.62, .034), (.92, .022),
                       (.91, .022), (.81, .027), (.89, .028), (.84, .032)],
    "residency": [(.90, .090), (.96, .068), (1.0, .109), (.60, .099), (.45, .065),  # 1.0 is > 0.99
                  (.69, .118), (.62, .130), (.32, .088), (.29, .115)],
    "capture": [(.61, .060), (.82, .038), (.86, .031), (.88, .027), (.94, .019), (.96, .016),
                (.94, .019), (.86, .029), (.91, .030)],
    "capture_if_missed": [(.60, .043)],
    "recruitment": [(.77, .081), (.66, .251)],
}
# fmt: on


def findings(bench: Bench) -> Iterator[Finding]:
    fit = fit_recapture(FOLDER / "falkner_marray.csv", first_breeding=3, last_recruitment=5)
    fit.plot(bench.folder / "spendelow-table-3.png")
    models = fit.model_set().to_dict("index")
    same = sum(models[name]["parameter_count"] == count for name, (count, *_) in TABLE_2.items())
    yield Finding("Table 2", "Models with the printed number of parameters", printed(9, 0), same)
    for name, (_, gap, chi_square) in TABLE_2.items():
        ours = models[name]
        cause = FLOORED if "trap" in name else NEAR
        yield Finding(
            "Table 2", f"Delta AICc, {name}", printed(gap, 2), ours["delta_aicc"], 0, cause
        )
        cause = "It follows the fit, and the paper's rule for pooling cells is not printed"
        yield Finding(
            "Table 2", f"Chi-square, {name}", printed(chi_square, 1), ours["chi_square"], 0, cause
        )
    errors = []
    for name, rows in TABLE_3.items():
        found = fit.estimates[fit.estimates["parameter"] == name][: len(rows)]
        for (value, error), (_, own) in zip(rows, found.iterrows(), strict=True):
            label = " ".join(
                [name.replace("_", " ").capitalize(), *map(str, own[["year", "age"]].dropna())]
            )
            yield Finding("Table 3", label, printed(value, 2), own["estimate"], 0, FLAT)
            errors.append(abs(own["se"] - error))
    measure = f"Largest gap among the {len(errors)} standard errors"
    cause = f"{sum(gap <= 0.0005 for gap in errors)} are as printed; the rest follow the estimates"
    yield Finding("Table 3", measure, printed(0, 3), max(errors), 0, cause)
