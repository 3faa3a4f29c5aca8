"""Seeds lie along the axis of one pmap, a step stays on its devices, and their number changes no result."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from structdyn.engines.team import Team


@pytest.fixture(scope="module")
def runs():
    script = [sys.executable, Path(__file__).with_name("on_devices.py")]
    return {count: json.loads(subprocess.check_output([*script, str(count)], timeout=600)) for count in (1, 3, 4)}


def test_an_ensemble_of_networks_is_trained_by_xla(runs):
    assert runs[1]["engine"] == "xla"


@pytest.mark.parametrize("job", ["ensemble", "alone", "adam"])
def test_weights_are_the_same_on_any_number_of_devices(runs, job):
    assert runs[3][job]["weights"] == runs[4][job]["weights"]
    # XLA compiles a program for a single device a little differently.
    np.testing.assert_allclose(runs[1][job]["weights"], runs[3][job]["weights"], atol=1e-9)
    assert len({tuple(weights) for weights in runs[1][job]["weights"]}) == (1 if job == "alone" else 3)


@pytest.mark.parametrize("job", ["ensemble", "adam"])
def test_one_launch_serves_all_seeds_and_a_spare_device_helps_one(runs, job):
    assert [(runs[count][job]["seeds"], runs[count][job]["devices"]) for count in runs] == [(1, 1), (3, 3), (3, 4)]


def test_all_devices_share_the_windows_of_a_single_seed(runs):
    assert [runs[count]["alone"]["devices"] for count in runs] == [1, 3, 4]


def test_a_step_traces_nothing_and_fetches_nothing_larger_than_the_weights(runs):
    for run in runs.values():
        few, many = run["steps"]
        assert run["first_traces"] > 0 and many["residuals"] > 4 * few["residuals"] > 4 * few["weights"]
        for step in (few, many):
            assert step["gain"] > 0 and step["traces"] == 0 and step["largest_fetch"] == step["weights"]


def test_more_launches_than_a_device_can_queue_do_not_hang():
    done = subprocess.run([sys.executable, Path(__file__).with_name("crowded.py")], capture_output=True, timeout=120)
    assert done.stdout.strip() == b"True", done.stderr


def in_team(*members):
    team, results = Team(len(members)), {}

    def work(place, member):
        try:
            results[place] = member(team)
        except ValueError as error:
            results[place] = str(error)
        finally:
            team.leave()

    threads = [threading.Thread(target=work, args=pair, daemon=True) for pair in enumerate(members)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(20)
    return [results.get(place) for place in range(len(members))]


def together(calls):
    return dict.fromkeys(calls, len(calls))


def test_seeds_that_fall_out_of_step_meet_again():
    def member(device, extra):
        def work(team):
            before = [team.call(together, {device: ()})[device] for _ in range(extra)]
            team.meet()
            return [*before, team.call(together, {device: ()})[device]]

        return work

    assert in_team(member("a", 0), member("b", 1), member("c", 3)) == [[3], [2, 3], [2, 1, 1, 3]]


def test_a_seed_may_wait_for_the_result_of_another():
    done = threading.Event()

    def waits(team):
        with team.aside():
            return done.wait(10)

    assert in_team(waits, lambda team: (team.call(together, {"a": ()}), done.set())[0]) == [True, {"a": 1}]


def test_a_launch_that_fails_reaches_all_that_it_served():
    def broken(calls):
        raise ValueError("out of memory")

    members = [lambda team, device=device: team.call(broken, {device: ()}) for device in "ab"]
    assert in_team(*members, lambda team: "no call") == ["out of memory", "out of memory", "no call"]
