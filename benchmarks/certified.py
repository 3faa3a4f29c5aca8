"""Compares two of NIST's certified nonlinear fits with ours. The folder holds `Misra1a.dat` and `Rat42.dat`.

python -m benchmarks.certified FOLDER
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from .family import fitted

# Each curve, as the law that it solves.
LAWS = {
    "Misra1a": ["law.rate.y=b2*(b1 - y)", "law.start.y=0"],
    "Rat42": ["law.rate.y=b3*y*(1 - y/b1)", "law.start.y=b1/(1 + exp(b2))"],
}
_HEADER = 60  # lines


def main() -> None:
    warnings.simplefilter("ignore")
    for name, law in LAWS.items():
        text = (Path(sys.argv[1]) / f"{name}.dat").read_text()
        table = pd.DataFrame(np.loadtxt(text.splitlines()[_HEADER:]), columns=["y", "x"])
        with fitted([*law, "law.start.t=0", "data.time=x"], table) as (model, _):
            constants = model.constants
        for constant, value, error in re.findall(r"(b\d) =\s+\S+\s+\S+\s+(\S+)\s+(\S+)", text):
            own = constants.loc[constant]
            print(f"{name} {constant}: value off by {own.value / float(value) - 1:.0e}", end=", ")
            print(f"error {own.error / float(error):.5f} times the certified")


if __name__ == "__main__":
    main()
