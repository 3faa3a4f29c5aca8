"""Runs the commands of docs/equations.md, and holds what they print against the truth."""

import re
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import structdyn
from structdyn.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "equations.md").read_text(encoding="utf-8")
TRUTH = {"stiffness": 40, "damping": 0.16, "rest": 0, "dry": 0.25, "w": 40**0.5, "b": 0.16, "c": 0.25, "g": 3}
TRUTH["1"] = 40**0.5  # the mode


def printed_values(text):
    rows = re.findall(r"^(\w+) +\(?(-?[\d.]+) ± ([\d.]+)\)?(e[-+]\d+)?", text, re.MULTILINE)
    return {name: (float(value + power), float(error + power)) for name, value, error, power in rows}


def test_from_a_recording_to_an_equation(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs/examples").mkdir(parents=True)
    runpy.run_path(shutil.copy(DOCS / "examples/make_swing.py", "docs/examples"))
    outputs = []
    for command in re.findall(r"^    structdyn (.*)", PAGE.replace("\\\n", ""), re.MULTILINE):
        assert main(shlex.split(command)) == 0
        outputs.append("".join(capsys.readouterr()))
    swing, first, law, _ = outputs

    for quoted, printed in zip(re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL), (swing, law), strict=True):
        assert quoted.splitlines()[0] in printed.splitlines()
        assert "warning" not in printed
        assert printed_values(quoted).keys() <= printed_values(printed).keys()
        for name, (value, error) in [*printed_values(printed).items(), *printed_values(quoted).items()]:
            assert abs(value - TRUTH[name]) < 4 * error < 0.04 * (TRUTH[name] or 0.1), name
    assert "The law is not enough. The term dry would help most" in first
    assert first.count("warning: The law is not enough") == 1
    assert "The law is enough" in law
    assert main(["show", "runs/swing"]) == 0
    assert printed_values(capsys.readouterr().out) == printed_values(swing)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        doubts = structdyn.resume("runs/first").metrics["doubts"]
    assert [str(each.message) for each in raised if each.category is structdyn.StructdynWarning] == doubts != []

    matplotlib.use("agg")
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], found := {})
    data = pd.read_csv("docs/examples/swing.csv").query("t <= 5")
    assert np.std(found["swing"].sol(data.t)[0] - data.theta) < 0.005  # the law never saw this recording
    response = 3 / (40 - found["omega"] ** 2 + 0.16j * found["omega"])
    np.testing.assert_allclose(found["gain"], 20 * np.log10(np.abs(response)), atol=0.3)
    assert Path("bode.png").exists()
    exported = solve_ivp(runpy.run_path("pendulum.py")["rhs"], (0, 5), [1.2, 0], rtol=1e-8)
    assert exported.y[:, -1] == pytest.approx(found["swing"].y[:, -1], abs=1e-4)
