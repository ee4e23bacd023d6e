"""A scenario's actions as sentences."""

import math

from cpu_reference.scenarios import Action
from gpu_engine.core.wording import listing
from gpu_engine.models import ModelSpec
from gpu_engine.models.actions import VICTIMS
from gpu_engine.present.blocks import Table

VERBS = {
    "set": "{rate} is set to {amount}",
    "add": "{amount} is added to {rate}",
    "multiply": "{rate} is multiplied by {amount}",
    "remove_birds": "{amount} {birds} a year are removed",
    "add_birds": "{amount} breeding birds a year are added",
    "kill": "breeding ends and the breeders die",
    "disperse": "breeding ends and the breeders move away",
    "restore": "breeding is restored",
}
RAMPED = {"set": "", "add": "the amount added to ", "multiply": "the factor on "}


def scenario_table(model: ModelSpec) -> Table:
    rows = []
    for scenario in model.scenarios:
        strength = model.parameters[scenario.strength]
        name = scenario.name + ("" if strength in (None, 1) else f" (strength {strength:g})")
        rows.append((name, " ".join(_sentence(action, model) for action in scenario.actions)))
    return Table(("Scenario", "What happens"), rows, numeric=False)


def _sentence(action: Action, model: ModelSpec) -> str:
    present = model.present
    amount = f"{present.get(action.amount_name or '', 0):,.6g}" + f" (SD {action.sd:g})" * bool(
        action.sd
    )
    rate = (action.rate or "").replace("_", " ")
    what = VERBS[action.kind].format(rate=rate, amount=amount, birds=VICTIMS[action.ages])
    if action.years_name:
        years = f"{present[action.years_name]:g} years" + ", and back again," * action.comes_back
        what = f"{RAMPED[action.kind]}{rate} moves from {action.ramp_from:g} to {amount} in {years}"
    sites = [site for site, covered in zip(model.setup.sites, action.sites, strict=True) if covered]
    where = "across all sites" if action.sites.all() else f"at {listing(sites, 8)}"
    first, last = action.first_year, action.last_year
    when = f" from {first}" * math.isfinite(first) + f" up to {last}" * math.isfinite(last)
    when = f" in {first}" if first == last else when or " throughout"
    if action.chance_name:
        when += (
            f", with a chance of {present[action.chance_name]:g} a year"
            + " at each" * action.each_site
        )
    return f"{what[0].upper()}{what[1:]} {where}{when}."
