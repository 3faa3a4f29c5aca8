"""Runs the commands of docs/your-data.md, and holds what they say, and what the page quotes, against the truth."""

import re
import runpy
import shlex
import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from structdyn.cli.main import main

ROOT = Path(__file__).parents[2]
PAGE, README = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/your-data.md", "README.md"))
MASSES, STIFFNESS = np.array([1, 1.6]), np.array([[20, -8], [-8, 8]])
FREQUENCIES = np.sqrt(np.sort(np.linalg.eigvals(STIFFNESS / MASSES[:, None]).real))
TRUTH = {"stiffness_q0": 20, "damping_q0": 0.06, "rest_q0": 40, "cubic_q0": 0.03}
TRUTH |= dict(zip("12", FREQUENCIES))  # the modes
OPEN = {"m1", "stiffness_q0_q1", "stiffness_q1", "damping_q1", "rest_q1"}  # they change with q1's scale or zero


def test_from_a_lab_export_to_a_forecast(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs/examples").mkdir(parents=True)
    with patch("scipy.integrate.solve_ivp", wraps=solve_ivp) as simulated:
        runpy.run_path(shutil.copy(ROOT / "docs/examples/make_carts.py", "docs/examples"))
    field, _, start = simulated.call_args.args  # of the new push
    for name in ("carts.csv", "new_push.csv"):
        shutil.copy(ROOT / "docs/examples" / name, "docs/examples")

    for command in re.findall(r"^    structdyn (.*)", PAGE.replace("\\\n", ""), re.MULTILINE):
        assert main(shlex.split(command)) == 0
    printed = "".join(capsys.readouterr())
    assert "warning" not in printed
    assert "Terms kept: cubic." in printed
    assert "q1, v1 not pinned down" in printed

    page, readme = (re.search(r"```text\n(.*?)```", text, re.DOTALL)[1] for text in (PAGE, README))
    assert set(readme.splitlines()) <= set(page.splitlines())
    assert set(page.splitlines()[:2]) <= set(printed.splitlines())
    for text in (printed, page):
        rows = re.findall(r"^(\w+) +(-?[\d.]+) ± ([\d.]+)", text, re.MULTILINE)
        assert {name for name, _, _ in rows} == TRUTH.keys()
        for name, value, error in rows:
            assert abs(float(value) - TRUTH[name]) < 4 * float(error) < 0.02 * TRUTH[name], name
        assert set(re.findall(r"^(\w+) +undetermined", text, re.MULTILINE)) == OPEN

    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], found := {})
    assert found["model"].constants.error["m1"] == np.inf
    assert len(found["figure"].axes) == 2
    assert Path("runs/forecast.png").exists()
    for forecast in (found["forecast"], pd.read_csv("runs/forecast.csv")):
        t = forecast["Time (s)"].to_numpy()
        true = 40 + 100 * solve_ivp(field, (0, t[-1]), start, t_eval=t, rtol=1e-10, atol=1e-12).y[0]
        middle, low, high = (forecast[f"Position (cm){end}"].to_numpy() for end in ("", "_low", "_high"))
        assert middle == pytest.approx(true, abs=0.2)
        assert np.mean((low < true) & (true < high)) > 0.9
        assert np.max(high - low) < 0.5
