"""The site-fidelity model's transfer step on its own."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from cpu_reference.common import ratio
from cpu_reference.site_fidelity import connectivity, equilibrium, nearness
from gpu_engine.core import Array, InputError, whole_number
from gpu_engine.core.limits import LARGEST_SEED
from gpu_engine.models import Model, Parameter, spec_of
from gpu_engine.models.built_in.site_fidelity import distances
from gpu_engine.models.variables import SETTLERS

TIME = Parameter("time", None, 0, 1e12, "", "")


def transfer(
    model: Model,
    emigrants: ArrayLike,
    residents: ArrayLike = 0,
    time: float | None = None,
    seed: int = 1,
) -> xr.DataArray:
    """Run the step of "site-fidelity" that spreads emigrants among the sites.

    Args:
        model: A "site-fidelity" model.
        emigrants: The animals that leave each site, or one number for all.
        residents: The animals that stay at each site, or one number for all.
        time: How long they wander, in mean stays at a very large colony. Left out, they reach
            equilibrium.
        seed: It draws the places of the sites, if their layout is random.

    Returns:
        The emigrants that are then at each site.

    Examples:
        >>> import gpu_engine as ge
        >>> model = ge.model("site-fidelity", layout="circle", sites=4)
        >>> ge.transfer(model, [100, 0, 0, 0]).round().values.tolist()
        [25.0, 25.0, 25.0, 25.0]
    """
    spec = spec_of(model)
    if model.name != "site-fidelity":
        raise InputError(f"The transfer step is of the model 'site-fidelity', not {model.name!r}.")
    TIME.check(time)
    sites, half = spec.setup.sites, model.parameters["settlement_size"]
    moving, staying = (
        _by_site("emigrants", emigrants, sites),
        _by_site("residents", residents, sites),
    )
    apart = distances(model.parameters, spec.data, whole_number("seed", seed, 0, LARGEST_SEED))

    if time is None:
        moving = equilibrium(moving.sum().reshape(1, 1), staying[None], connectivity(apart), half)[
            0
        ]
    elif time > 0:
        jumps = nearness(apart) / nearness(apart).sum(axis=1, keepdims=True)

        def change(_: float, now: Array) -> Array:
            leaving = now * ratio(staying + now, half + staying + now)
            net: Array = leaving @ jumps - leaving
            return net

        moving = solve_ivp(change, (0, time), moving, "LSODA", rtol=1e-8, atol=1e-9).y[:, -1]
    return xr.DataArray(moving, {"site": list(sites)}, SETTLERS.dims, "settlers", SETTLERS.attrs)


def _by_site(name: str, given: ArrayLike, sites: tuple[str, ...]) -> Array:
    try:
        if isinstance(given, xr.DataArray) and "site" in given.coords:
            given = given.sel(site=list(sites))
        values = np.broadcast_to(np.asarray(given, float), len(sites))
    except (KeyError, TypeError, ValueError):
        values = np.array([np.nan])
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            f"{name} must be one number, or one for each of the {len(sites)} sites, from 0 up."
        )
    return values
