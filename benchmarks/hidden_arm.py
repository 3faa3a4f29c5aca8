"""Trains on both arms of a real double pendulum, and then follows the second from the first one's angle alone.

python benchmarks/hidden_arm.py FOLDER
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from family import fitted
from protocols import HELD_OUT_SEGMENTS, pendulum

_SETTLING = 0.5  # seconds


def main() -> None:
    warnings.simplefilter("ignore")
    protocol, table = pendulum(Path(sys.argv[1])), pd.read_csv(Path(sys.argv[1]) / "double_pendulum/pendulum.csv")
    found: dict[str, list[pd.DataFrame]] = {"live": [], "smoothed": []}
    with fitted(protocol.keys, protocol.training) as (model, _):
        for segment in (table[table.segment == index].reset_index() for index in HELD_OUT_SEGMENTS):
            readings = segment[["t", "theta1"]]
            live = pd.DataFrame(map(model.follower().update, readings.to_dict("records")))
            for name, own in (("live", live), ("smoothed", model.estimate(readings))):
                miss = np.angle(np.exp(1j * (own.theta2 - segment.theta2)))
                scores = pd.DataFrame({"miss": miss, "held": np.abs(miss) < own.theta2_high - own.theta2})
                found[name].append(scores[segment.t > segment.t[0] + _SETTLING])
    for name, own in ((name, pd.concat(own)) for name, own in found.items()):
        print(f"{name}: RMS error {np.sqrt(np.mean(own.miss**2)):.4f} rad; the interval holds {own.held.mean():.0%}")


if __name__ == "__main__":
    main()
