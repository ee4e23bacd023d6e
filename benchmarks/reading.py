"""Time and peak memory of reading a long table of 1.5 million rows, beside pandas alone.

Each reading is a new process, and the time includes its imports. Run: python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

SITES, YEARS, VISITS = 2_000, 50, 15
PEAK = "print(next(x for x in open('/proc/self/status') if 'VmHWM' in x).split()[1])"
READERS = {
    "read_census": "import gpu_engine as ge; total = ge.read_census(path, repeats='max').pairs",
    "pandas, with no checks": "import pandas as pd; "
    "total = pd.read_csv(path).groupby(['site', 'year']).pairs.max().to_xarray()",
}


def tables():
    random = np.random.default_rng(1)
    site, year, _ = np.indices((SITES, YEARS, VISITS)).reshape(3, -1)
    pairs = random.integers(0, 20_000, site.size)
    names = np.array([f"Île {k}" for k in range(SITES)])[site]
    plain = pd.DataFrame({"site": names, "year": 1970 + year, "pairs": pairs})
    position = {"lat": 50 + site % 40 / 10, "lon": site // 40 / 10}
    yield "with coordinates", plain.assign(**position), False
    yield "with R's row numbers, and units", plain.assign(unit="AON"), True


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.csv")
        for name, table, numbered in tables():
            table.to_csv(path, index=numbered)
            expected = table.groupby(["site", "year"]).pairs.max().sum()
            print(f"{len(table):,} rows {name}, {path.stat().st_size / 1e6:.0f} MB")
            for reader, code in READERS.items():
                program = f"path = {str(path)!r}; {code}; assert total.sum() == {expected}; {PEAK}"
                start = time.perf_counter()
                done = subprocess.run(
                    [sys.executable, "-c", program], capture_output=True, check=True
                )
                seconds, megabytes = time.perf_counter() - start, int(done.stdout) * 1024 / 1e6
                print(f"  {reader}: {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
