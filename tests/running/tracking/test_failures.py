"""Whatever W&B does, the run goes on. A stand-in for wandb fails in each way."""

import socket
import subprocess
import sys

import numpy as np
import pytest

from structdyn import StructdynWarning
from structdyn.core.config.schema import Wandb
from structdyn.fit.state import SeedState
from structdyn.running import tracking
from structdyn.running.tracking import Tracker

STAND_IN = """
import os, time

def at(place):
    if place == {place!r}:
        {mishap}

class Run:
    disabled = offline = False
    url = "the page of the run"
    def define_metric(self, *_, **__): pass
    def log(self, row): at("log")
    def finish(self, exit_code): at("finish")

def init(**_):
    at("init")
    return Run()

Settings = dict
at("import")
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    def install(place, mishap):
        (tmp_path / "site").mkdir()
        (tmp_path / "site/wandb.py").write_text(STAND_IN.format(place=place, mishap=mishap))
        monkeypatch.syspath_prepend(tmp_path / "site")

    return install


def train(run, mode="offline", epochs=3):
    with Tracker(Wandb(mode=mode), {"seeds": 1}, run) as tracker:
        tracker.log([SeedState(0, np.zeros(1), curve=[[epoch, 0.5, 0.5] for epoch in range(epochs)])])
        tracker.finish({"validation_loss": 0.5}, [])


@pytest.mark.parametrize("place", ["import", "init", "log", "finish"])
@pytest.mark.parametrize(
    ("mishap", "reason"),
    [("raise OSError('out of order')", "out of order"), ("input('Key?')", "EOFError"), ("os._exit(9)", "status 9")],
)
def test_an_error_a_prompt_or_a_crash_is_one_warning(tmp_path, stand_in, place, mishap, reason):
    stand_in(place, mishap)
    with pytest.warns(StructdynWarning, match=reason) as caught:
        train(tmp_path)
    assert len(caught) == 1


@pytest.mark.parametrize("place", ["import", "init", "log", "finish"])
def test_a_hang_is_cut_short(tmp_path, stand_in, monkeypatch, place):
    stand_in(place, "time.sleep(3600)")
    monkeypatch.setattr(tracking, "_WAIT_WHEN_FINISHED", 0.5)
    with pytest.warns(StructdynWarning, match="was stopped"):
        train(tmp_path, epochs=3000)  # more than a pipe holds


def test_a_folder_that_cannot_be_made_is_a_warning(tmp_path):
    (tmp_path / "wandb").touch()
    with pytest.warns(StructdynWarning, match="FileExistsError"):
        train(tmp_path)


def test_without_a_login_the_real_client_logs_offline(tmp_path, monkeypatch, read_back):
    with socket.socket() as nobody:  # the only server that the client is told of is ours, and takes no calls
        nobody.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{nobody.getsockname()[1]}")
        with pytest.warns(StructdynWarning, match="logging offline"):
            train(tmp_path, mode="online")
    assert read_back(tmp_path).rows[-1]["validation_loss"] == 0.5


@pytest.mark.parametrize(("mode", "sweep"), [(None, ""), ("disabled", ""), ("disabled", "sweep1")])
def test_disabled_starts_nothing(tmp_path, monkeypatch, mode, sweep):
    monkeypatch.setenv("WANDB_SWEEP_ID", sweep)
    train(tmp_path, mode)
    assert not (tmp_path / "wandb").exists()


def test_the_training_process_never_imports_wandb():
    code = "import sys, structdyn.running.session; sys.exit('wandb' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
