"""Runs NUTS on the joint model."""

import contextlib
from functools import partial
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_uniform
from numpyro.infer.util import constrain_fn, initialize_model, potential_energy

from gpu_engine.core import Array
from gpu_engine.data.site_history import filled_counts
from gpu_engine.estimation.integrated.data import IpmData
from gpu_engine.estimation.integrated.joint import STARTING_SHARES, joint_model

MOST_DEVICES = 16
TARGET_ACCEPTANCE = 0.95  # at 0.9, some studies had 3% of their draws diverge
TREE_DEPTHS = 7, 9  # in warmup, which would otherwise spend most of its time far from the answer
SCATTER = 0.5  # of the chains' starting points, on the unconstrained scale


def _starting_points(data: IpmData, model: Any, chains: int, seed: int) -> dict[str, Array]:
    nearest = np.abs(np.subtract.outer(data.years, data.census.years)).argmin(axis=1)
    pairs = filled_counts(data.census)[:, nearest] + 0.5
    young, _ = by_age = np.log(np.multiply.outer(STARTING_SHARES, pairs))
    centres = {
        "_log_start": by_age[..., 0],
        "_log_recruits": young[:, 1:],
        "_logit_survival": 1,
        "_logit_leaving": -2,
        "_log_outside": -4,
        **dict.fromkeys(["productivity_sd", "survival_sd", "leaving_sd"], np.log(0.2)),
    }
    # Only traced: run for real, outside jit, the model would compile operation by operation.
    shapes = jax.eval_shape(
        lambda key: initialize_model(key, model, init_strategy=init_to_uniform).param_info.z,
        jax.random.PRNGKey(0),
    )
    rng = np.random.default_rng(seed)
    return {
        name: centres.get(name, 0) + rng.uniform(-SCATTER, SCATTER, (chains, *own.shape))
        for name, own in shapes.items()
    }


def sample(
    data: IpmData, chains: int, warmup: int, draws: int, seed: int, progress: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The draws and the sampler's own statistics, each by chain and draw."""
    with contextlib.suppress(RuntimeError):  # once JAX has started, chains must take turns
        jax.config.update("jax_num_cpu_devices", MOST_DEVICES)
    model = partial(joint_model, data)
    with jax.enable_x64(True):
        kernel = NUTS(
            potential_fn=jax.jit(partial(potential_energy, model, (), {})),
            target_accept_prob=TARGET_ACCEPTANCE,
            max_tree_depth=TREE_DEPTHS,
        )
        run = MCMC(
            kernel,
            num_warmup=warmup,
            num_samples=draws,
            num_chains=chains,
            chain_method="parallel" if jax.local_device_count() >= chains else "sequential",
            progress_bar=progress,
        )
        start = _starting_points(data, model, chains, seed)
        run.run(jax.random.PRNGKey(seed), init_params=start, extra_fields=("num_steps", "energy"))
        unconstrained, statistics = jax.tree.map(
            np.asarray, (run.get_samples(True), dict(run.get_extra_fields(True)))
        )
        constrain = partial(constrain_fn, model, (), {}, return_deterministic=True)
        found = jax.jit(jax.vmap(jax.vmap(constrain)))(unconstrained)
        return jax.tree.map(np.asarray, found), statistics
