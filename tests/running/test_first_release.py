"""Run folders that structdyn 0.1.0 wrote, less their reports. None of them is ever written anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import two_mass_exact

import structdyn
from structdyn.errors import StructdynNote
from structdyn.running import session
from structdyn.store.checkpoints import Checkpoints

FIXTURES = Path(__file__).parent / "formats"
NUMBERS = json.loads((FIXTURES / "1-numbers.json").read_text())  # as that version worked them out
X0, TS = np.array([0.5, 1.2, 0.1, -0.3]), np.linspace(0, 2, 6)


@pytest.mark.parametrize("name", NUMBERS)
def test_a_run_gives_the_numbers_that_it_gave_then(name):
    model, then = structdyn.load(FIXTURES / name), NUMBERS[name]
    np.testing.assert_allclose(model.rollout(then["x0"], then["ts"], then["u"])[0, -1], then["end"], atol=1e-9)
    assert model.energy(100 * np.array(then["x0"]))[0] == pytest.approx(then["far_energy"], rel=1e-10)


def test_its_interval_is_the_range_of_its_seeds_and_it_says_so():
    history = pd.DataFrame(two_mass_exact(X0, TS), columns=["q0", "q1", "p0", "p1"]).assign(t=TS)
    with pytest.warns(StructdynNote, match="only the seeds' range"):
        forecast = structdyn.load(FIXTURES / "1").forecast(history, [3.0])
    assert forecast.q1_low[0] == forecast.q1_high[0] == pytest.approx(two_mass_exact(X0, [3.0])[0, 1], abs=1e-2)


@pytest.mark.parametrize(("recipe", "tolerance"), [("fast", 2e-3), ("adam", 5e-2)])
def test_an_unfinished_run_is_finished_even_if_that_is_interrupted_too(recipe, tolerance, tmp_path, monkeypatch):
    whole, cut = (shutil.copytree(FIXTURES / f"1-unfinished-{recipe}", tmp_path / name) for name in ("whole", "cut"))
    before, begun, rounds = Checkpoints(cut).newest(), [], session.rounds
    model = structdyn.resume(whole)
    assert np.abs(model.rollout(X0, TS) - two_mass_exact(X0, TS)).max() < tolerance

    def one_round(trainer, states):
        begun.append(states)
        yield next(rounds(trainer, states))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(session, "rounds", one_round)
        structdyn.resume(cut)
    np.testing.assert_array_equal([state.weights for state in begun[0]], [state.weights for state in before])
    structdyn.resume(cut)
    np.testing.assert_array_equal(structdyn.load(cut).rollout(X0, TS), model.rollout(X0, TS))

    # It is now of the newest format, and must still be trained as the model that it began as.
    shutil.rmtree(cut / "checkpoints" / str(Checkpoints(cut).numbers()[-1]))
    np.testing.assert_array_equal(structdyn.resume(cut).rollout(X0, TS), model.rollout(X0, TS))
