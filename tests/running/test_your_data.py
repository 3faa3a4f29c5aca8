"""Runs the commands of docs/your-data.md, and holds what they say, and what the page quotes, against the truth."""

import json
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
TRUTH = {"stiffness_Position": 20, "damping_Position": 0.06, "rest_Position": 40, "cubic_Position": 0.03}
TRUTH |= dict(zip("12", FREQUENCIES))  # the modes
OPEN = {"m1", "stiffness_Position_q1", "stiffness_q1", "damping_q1", "rest_q1"}  # they change with q1's scale or zero
COMMANDS = [shlex.split(line) for line in re.findall(r"^    structdyn (.*)", PAGE.replace("\\\n", ""), re.MULTILINE)]
QUOTED = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)


def test_a_file_by_its_name_prints_what_the_page_quotes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs/examples", "docs/examples")
    assert main(COMMANDS[0]) == 0
    printed = capsys.readouterr().out
    assert set(re.search(r"```text\n(.*?)```", README, re.DOTALL)[1].splitlines()) <= set(QUOTED[0].splitlines())
    assert set(QUOTED[0].splitlines()[:8]) <= set(printed.splitlines())
    for text in (printed, QUOTED[0]):
        for name, true in {"stiffness": 19.62, "damping": 0.25}.items():
            value, error = map(float, re.search(rf"^{name} +([\d.]+) ± ([\d.]+)", text, re.MULTILINE).groups())
            assert abs(value - true) < 4 * error < 0.01 * true


def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/examples", tmp_path / "examples"))
    names = {}
    for cell in json.loads(Path("pendulum.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["length"] == pytest.approx(0.5, rel=1e-3) and names["inside"] > 0.9
    assert "stiffness" in names["model"]._repr_html_()


def test_from_a_lab_export_to_a_forecast(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs/examples").mkdir(parents=True)
    with patch("scipy.integrate.solve_ivp", wraps=solve_ivp) as simulated:
        runpy.run_path(shutil.copy(ROOT / "docs/examples/make_carts.py", "docs/examples"))
    field, _, start = simulated.call_args.args  # of the new push
    for name in ("carts.csv", "new_push.csv"):
        shutil.copy(ROOT / "docs/examples" / name, "docs/examples")

    for command in COMMANDS[2:]:  # the second is the full form of the first
        assert main(command) == 0
    printed = "".join(capsys.readouterr())
    assert "warning" not in printed
    assert "Terms kept: cubic." in printed
    assert "q1, v1 not pinned down" in printed

    page = QUOTED[1]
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
