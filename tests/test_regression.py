"""The command that holds this version against the release."""

import math
import sys
from pathlib import Path

import pytest

pytest.importorskip("numba")
sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.proving.__main__ import QUICK
from benchmarks.regression import RELEASED, Record, Result, in_turns, paper_rows, slower, worse


def listed(yardstick=1.0, **changed):
    old = {f"rigs {i}": Result(0.01, 10.0) for i in range(12)}
    records = Record("", "", 1.0, old), Record("", "", yardstick, old | {"rigs 0": Result(**changed)})
    return worse(*records) + slower(*records)


def test_it_lists_what_got_worse_or_slower_and_nothing_else():
    assert listed(error=0.012, seconds=12.0) == listed(2.0, error=0.001, seconds=25.0) == []
    assert "rigs 0 is worse" in listed(error=0.02, seconds=10.0, oracle=0.019)[0]
    assert listed(error=0.02, seconds=10.0, oracle=0.021) == []
    assert "rigs 0 is worse" in listed(error=math.inf, seconds=1.0)[0]
    assert "rigs 0 is slower" in listed(error=0.01, seconds=20.0)[0]
    assert listed(error=0.01, seconds=10.0, misleads=True) == ["rigs 0 now misleads."]
    assert "rigs is worse on average" in listed(error=1.0, seconds=10.0)[-1]


def test_timing_in_turns_sees_through_one_slow_turn_and_not_through_a_slow_product(monkeypatch):
    times = {"release": iter([10, 10, 10] * 2), "unlucky": iter([30, 10, 11]), "slow": iter([20, 9, 20])}
    monkeypatch.setattr("benchmarks.regression.measure", lambda own, _: [("main job", Result(1.0, next(times[own])))])
    assert slower(*in_turns("release", "unlucky", "main")) == []
    assert slower(*in_turns("release", "slow", "main"))[0] == "main job is slower: it went from 10 s to 20 s."


def test_the_release_has_a_score_for_every_run():
    suites = {f"{suite} {seed}" for suite, count in QUICK.items() for seed in range(count)}
    assert Record.read(RELEASED).results.keys() == {"main job", *paper_rows(), *suites}
