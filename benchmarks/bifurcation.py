"""Times the regulated terns' diagram, and a map of it across twenty values.

python benchmarks/bifurcation.py
"""

import time

import numpy as np
from timing import processor

import gpu_engine as ge

if __name__ == "__main__":
    model = ge.model("tern", preset="regulated")
    ge.simulate(model, 1, 1, backend="cpu")  # compiles
    print(f"tern, regulated, on two threads of {processor()}")
    across = {"productivity_factor": np.linspace(0.8, 1.2, 20)}
    for name, bounds, more in (("diagram", (0.79, 0.84), None), ("map", (0.78, 0.86), across)):
        began = time.perf_counter()
        result = ge.bifurcation(
            model, "adult_survival", bounds, across=more, backend="cpu", threads=2
        )
        print(f"{name}: {time.perf_counter() - began:.0f} s, folds", result.fold.values.round(4).T)
