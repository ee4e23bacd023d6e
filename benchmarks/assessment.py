"""Times 5,000 kittiwake runs of 39 years with one impact, and all their measures.

python benchmarks/assessment.py
"""

import numpy as np
from timing import processor, race

import gpu_engine as ge

FARM = {"rate": "adult_survival", "add": -0.005, "first_year": 2030, "last_year": 2064}


def main():
    def assess(**settings):
        ge.compare(
            ge.model("pva", scenarios={"farm": FARM}, **settings), None, 5_000, 39, backend="cpu"
        )
        return 1

    assess()  # to compile it
    contenders = {"independent": assess, "correlated": lambda: assess(rate_correlation=0.5)}
    for name, rates in race(contenders, 7).items():
        print(f"With {name} rates, on {processor()}: {np.median(1 / rates):.3f} s")


if __name__ == "__main__":
    main()
