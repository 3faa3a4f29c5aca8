"""The command lines that wandb's own agent builds, from our sweep files and in every spelling."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from structdyn.cli.main import build_parser
from structdyn.core.config.request import single
from structdyn.core.registry.plan import resolve

SWEEPS = sorted((Path(__file__).parents[3] / "configs/sweep").glob("*.yaml"))
SPELLINGS = [
    ["${args}"],
    ["${args_no_hyphens}"],
    ["${args_append_hydra}"],
    ["${args_override_hydra}"],
    ["${args_no_equals}"],
    ["${args_json}"],
    ["--experiment", "${args_json_file}"],
]


@pytest.fixture
def launch(monkeypatch):
    """(command, chosen values) -> the tree that `structdyn run` gets. The agent's process is not started."""
    from wandb import wandb_agent

    monkeypatch.setattr(wandb_agent, "AgentProcess", SimpleNamespace)
    for name in ("WANDB_SWEEP_ID", "WANDB_RUN_ID", "WANDB_SWEEP_PARAM_PATH"):  # the agent sets the last two
        monkeypatch.setenv(name, "unset")

    def launched(command, chosen):
        agent = SimpleNamespace(_in_jupyter=False, _function=None, _forward_signals=False, _run_processes={})
        agent._sweep_command = command
        arguments = {key: {"value": value} for key, value in chosen.items()}
        wandb_agent.Agent._command_run(agent, {"run_id": "run1", "program": "structdyn", "args": arguments})
        program, *argv = agent._run_processes["run1"].command
        parsed, words = build_parser().parse_known_args(argv)
        assert (program, parsed.command, parsed.multirun) == ("structdyn", "run", False)
        return single(words)

    return launched


def choices(sweep):
    """A grid's every point; for another search, each value and each end of each range."""
    values = {key: p.get("values") or [p["min"], p["max"]] for key, p in sweep["parameters"].items()}
    if sweep["method"] == "grid":
        return [dict(zip(values, point)) for point in itertools.product(*values.values())]
    longest = max(map(len, values.values()))
    return [{key: options[i % len(options)] for key, options in values.items()} for i in range(longest)]


def value_at(tree, key):
    for part in key.split("."):
        tree = tree[part]
    return tree["name"] if isinstance(tree, dict) and "name" in tree else tree


def test_there_is_a_grid_a_bayesian_and_a_random_sweep_of_the_validation_loss():
    sweeps = [yaml.safe_load(path.read_text()) for path in SWEEPS]
    assert {sweep["method"] for sweep in sweeps} == {"grid", "bayes", "random"}
    for sweep in sweeps:
        name = "final_validation_loss" if sweep["method"] == "bayes" else "validation_loss"
        assert sweep["metric"] == {"name": name, "goal": "minimize"}
    assert all(sweep["program"] == "structdyn" and sweep["command"][-1:] in SPELLINGS for sweep in sweeps)


@pytest.mark.parametrize("spelling", SPELLINGS, ids=" ".join)
@pytest.mark.parametrize("path", SWEEPS, ids=lambda path: path.stem)
def test_every_point_of_a_sweep_file_is_a_valid_run(launch, path, spelling):
    sweep = yaml.safe_load(path.read_text())
    for chosen in choices(sweep):
        plan = resolve(launch(sweep["command"][:-1] + spelling, chosen), measured=False)
        plan.setup(len(plan["system"].masses), plan["system"].dim, 0, plan["system"].masses)
        assert {key: value_at(plan.tree(), key) for key in chosen} == chosen


@pytest.mark.parametrize("spelling", SPELLINGS, ids=" ".join)
def test_every_kind_of_value_arrives(launch, spelling):
    chosen = {
        "recipe": "adam",
        "recipe.learning_rate": 1e-05,
        "recipe.optimizer_options": {"b1": 0.8, "eps": 1e-08, "nesterov": True, "mu_dtype": None},
        "model.polynomial": False,
        "data.allow_constant": True,
        "solver.step": None,
        "data.path": "my runs/a.csv",
        "data.q": ["x (m)", None, 3],
        "data.sheet": -1,
        "structure.input_matrix": [[1.0], [-0.5]],
        "network": {"name": "mlp", "width": 5},
    }
    tree = resolve(launch(["${program}", "run", *spelling], chosen), measured=True).tree()
    assert tree["network"].items() >= chosen.pop("network").items()
    assert {key: value_at(tree, key) for key in chosen} == chosen


def test_a_lone_flag_is_true(launch):
    chosen = {"data.allow_constant": True, "seeds": 3, "data.header": True}
    tree = launch(["${program}", "run", "${args_no_boolean_flags}", "seed=1"], chosen)
    assert tree == {"data": {"allow_constant": True, "header": True}, "seeds": 3, "seed": 1}
