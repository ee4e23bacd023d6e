"""Times the models written in Python: beside a hand-written kernel, and beside `reference`.

python benchmarks/language.py [--rounds N]
"""

import argparse
import runpy
from pathlib import Path

from timing import processor, race, ratio

import gpu_engine as ge

EXAMPLES = Path(__file__).parents[1] / "examples"
REPLICATES = {"ricker": 600_000, "stages": 30_000, "spatial": 20_000}  # for about a second each


def contender(file, backend, replicates):
    runpy.run_path(EXAMPLES / file)
    model = ge.model(Path(file).stem)

    def run(count=replicates):
        ge.simulate(model, count, backend=backend, threads=1)
        return count

    run(1)  # to compile it
    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    print(f"One thread of {processor()}, 50 years")
    for name, replicates in REPLICATES.items():
        contenders = {
            "cpu": contender(f"{name}.py", "cpu", replicates),
            "reference": contender(f"{name}.py", "reference", replicates // 10_240 * 512 or 1024),
        }
        if name == "ricker":
            by_hand = "as_a_kernel/ricker.py"
            contenders["its kernel by hand"] = contender(by_hand, "cpu", replicates)
            contenders["its NumPy by hand"] = contender(by_hand, "reference", 30_720)
        rates = race(contenders, rounds)
        for peer in list(contenders)[1:]:
            print(f"{name}: cpu over {peer}: {ratio(rates, 'cpu', peer)}")


if __name__ == "__main__":
    main()
