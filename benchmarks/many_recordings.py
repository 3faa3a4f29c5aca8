"""Times a law with two constants for each recording, on more and more ring-downs of 200 rows.

python -m benchmarks.many_recordings 20 100 500
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

from .family import fitted

WORDS = ["data.time=t", "data.q=[x]", "data.run=run", "law.force.x=-k*x - b*x_dot", "law.each=[k,b]"]


def main() -> None:
    warnings.simplefilter("ignore")
    rng, t = np.random.default_rng(0), 0.04 * np.arange(200)
    for index, count in enumerate([5, *map(int, sys.argv[1:])]):  # the first only compiles
        k, b = rng.uniform(23, 27, (count, 1)), rng.uniform(0.1, 0.3, (count, 1))
        x = np.exp(-b * t / 2) * np.cos(np.sqrt(k - b**2 / 4) * t) + rng.normal(0, 0.01, (count, len(t)))
        table = pd.DataFrame({"run": np.repeat(np.arange(count), len(t)), "t": np.tile(t, count), "x": x.ravel()})
        began = time.perf_counter()
        with fitted(WORDS, table) as (model, _):
            seconds, found = time.perf_counter() - began, model.constants.loc[[f"k[{i}]" for i in range(count)]]
        if index:
            held = np.mean(np.abs(found.value - k[:, 0]) < 2 * found.error)
            print(f"{count} recordings: {seconds:.1f} s, {held:.0%} of the stiffnesses within two errors")


if __name__ == "__main__":
    main()
