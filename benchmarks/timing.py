"""Times contenders in turn, round after round, so that a busy machine slows them all alike."""

import platform
import time
from pathlib import Path

import numpy as np


def race(contenders, rounds):
    """Each contender runs and returns its replicates. Gives replicates per second, by round."""
    rates = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            began = time.perf_counter()
            rates[name].append(run() / (time.perf_counter() - began))
    return {name: np.array(values) for name, values in rates.items()}


def ratio(rates, name, peer):
    ratios = rates[name] / rates[peer]
    return f"{np.median(ratios):.2f} (rounds: {ratios.min():.2f} to {ratios.max():.2f})"


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()
