"""Follows docs/plugin-tutorial.md as written, with pip kept off the network and out of the environment."""

import os
import re
import subprocess
import sysconfig
from pathlib import Path

import numpy as np

TUTORIAL = Path(__file__).parents[2] / "docs/plugin-tutorial.md"
# A block is a file if the line before it ends in its name and a colon; any other is commands.
BLOCK = re.compile(r"(?:`(?P<file>[\w./]+)`:\n\n)?```(?P<language>\w+)\n(?P<text>.*?)```", re.DOTALL)


def script():
    lines = ["set -euo pipefail"]
    for block in BLOCK.finditer(TUTORIAL.read_text(encoding="utf-8")):
        assert block["file"] or block["language"] == "sh"
        lines.append(f"cat > {block['file']} <<'END'\n{block['text']}END" if block["file"] else block["text"])
    return "\n".join(lines)


def test_from_an_empty_folder_to_a_trained_model(tmp_path):
    site = tmp_path / "site"
    environment = os.environ | {
        "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
        "PYTHONPATH": str(site),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "JAX_NUM_CPU_DEVICES": "1",
        "PIP_TARGET": str(site),
        "PIP_NO_INDEX": "1",
        "PIP_NO_DEPS": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this one the other way round
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    }
    done = subprocess.run(["bash", "-c", script()], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"duffing .*hardening=1\.0 +structdyn-duffing 0\.1\.0", done.stdout)
    assert "1 passed" in done.stdout

    # The forecast's energy, by the true law, stays at that of the start.
    forecast = np.genfromtxt(tmp_path / "structdyn-duffing/forecast.csv", delimiter=",", names=True)
    q, p = forecast["q0"], forecast["p0"]
    assert q.min() < -0.4
    np.testing.assert_allclose(p**2 / 2 + q**2 / 2 + 2 * q**4 / 4, 0.5**2 / 2 + 2 * 0.5**4 / 4, rtol=0.03)
