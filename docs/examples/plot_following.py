"""Draws `following.png`, from the output of `structdyn follow` for `service.csv` on the standard input."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

folder = Path(__file__).parent
live, truth = pd.read_csv(sys.stdin), pd.read_csv(folder / "service.csv").true_q1
figure, panels = plt.subplots(2, figsize=(8, 4.5), layout="constrained")
for panel, rows in zip(panels, (live.t.between(60, 80), live.t >= 0)):
    panel.fill_between(live.t[rows], live.q1_low[rows], live.q1_high[rows], alpha=0.3, lw=0, label="95% interval")
    panel.plot(live.t[rows], live.q1[rows], lw=1, label="live estimate")
    panel.plot(live.t[rows], truth[rows], "k", lw=0.6, label="truth")
    panel.set(ylabel="q1")
span = {"transform": panels[1].get_xaxis_transform(), "color": "tab:red", "lw": 0}
panels[1].fill_between(live.t, 0, 0.06, where=live.alarm.notna(), label="alarm", **span)
panels[1].axvline(100, color="grey", ls="--", label="the spring breaks")
panels[1].set(xlabel="t")
figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
figure.savefig(folder.parent / "following.png", dpi=100)
