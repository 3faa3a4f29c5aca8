"""Plugins that are sound, broken, in conflict, absent or never packaged."""

import json
import os
import subprocess
import sys

import pytest

import structdyn
from structdyn import InputError
from structdyn.cli.main import main
from structdyn.core.config.request import single
from structdyn.core.registry.plan import resolve
from structdyn.plugin import Coordinates
from structdyn.store.folder import RunFolder
from structdyn.testing import provided_by

SOUND = '''
from structdyn.plugin import Coordinates, hookimpl

STRUCTDYN_API = 1

class Squares(Coordinates):
    """Powers of the positions."""
    name = "squares"
    power: int = 2

    def features(self, q):
        return q.reshape(-1) ** self.power

@hookimpl
def structdyn_components():
    return [Squares]
'''


def plan(*words):
    return resolve(single(words), measured=False)


def listing(capsys):
    assert main(["list", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def written_run(path, *words):
    path.mkdir()
    folder = RunFolder(path)
    folder.create(plan(*words), {"in_memory": False, "sha256": None})
    folder.mark_finished()
    return folder


def test_a_plugin_brings_its_name_and_typed_options(site, capsys):
    site.install("acme-one", "print('Welcome!')" + SOUND)
    (member,) = [member for member in listing(capsys)["coords"] if member["name"] == "squares"]
    assert member == {
        "name": "squares",
        "summary": "Powers of the positions.",
        "provider": "acme-one",
        "version": "1.2",
        "options": {"power": 2},
    }
    assert plan("+coords=squares", "--coords.power=3")["coords"].power == 3
    with pytest.raises(InputError, match="integer"):
        plan("coords=squares", "coords.power=high")
    with pytest.raises(InputError, match=r"Did you mean coords\.power"):
        plan("coords=squares", "coords.powr=3")


BROKEN = {
    "No module named 'absent_library'": "import absent_library" + SOUND,
    "SyntaxError": "def (" + SOUND,
    "SystemExit": "raise SystemExit(3)" + SOUND,
    "targets plugin interface 2, and this structdyn has interface 1": SOUND.replace("API = 1", "API = 2"),
    "structdyn_component": SOUND.replace("structdyn_components", "structdyn_component"),
    "provides nothing": SOUND.replace("@hookimpl", ""),
    "is no component": SOUND.replace("[Squares]", "[Squares, int]"),
    "coords=squares twice": SOUND.replace("[Squares]", "[Squares, Squares]"),
    "must define features": SOUND.replace("def features", "def feature"),
    "needs a name": SOUND.replace('name = "squares"', ""),
}


@pytest.mark.parametrize("reason", BROKEN)
def test_a_broken_plugin_is_listed_with_its_reason_and_harms_no_other(site, capsys, reason):
    site.install("acme-bad", BROKEN[reason])
    site.install("acme-good", SOUND.replace('"squares"', '"cubes"'))
    (broken,) = listing(capsys)["broken"]
    assert broken["provider"] == "acme-bad" and reason in broken["summary"]
    assert main(["list"]) == 0
    assert "acme-bad 1.2 did not load" in capsys.readouterr().out
    assert plan("coords=cubes")["coords"].name == "cubes"
    with pytest.raises(InputError, match="acme-bad did not load"):
        plan("coords=squares")
    with pytest.raises(InputError, match=reason):
        provided_by("acme-bad")


def test_two_providers_of_one_name_must_be_told_apart(site, tmp_path):
    site.install("acme-one", SOUND)
    earlier = written_run(tmp_path / "earlier", "coords=squares")
    site.install("acme-two", SOUND.replace("= 2", "= 4"))
    with pytest.raises(InputError, match="coords=acme-one:squares or coords=acme-two:squares"):
        plan("coords=squares")
    assert plan("coords=acme-one:squares")["coords"].power == 2
    assert plan("coords=Acme_Two:squares").tree()["coords"] == {"name": "acme-two:squares", "power": 4}
    with pytest.raises(InputError, match="Did you mean acme-two:squares"):
        plan("coords=acme-tow:squares")
    assert earlier.plan(with_system=True).entries["coords"].provider == "acme-one"


def test_a_plugin_cannot_replace_a_built_in(site):
    site.install("acme-one", SOUND.replace('"squares"', '"pairwise"'))
    assert plan("system=three_body").entries["coords"].provider == "structdyn"
    with pytest.raises(InputError, match="structdyn and acme-one"):
        plan("coords=pairwise")


def test_a_run_whose_plugin_is_absent_names_the_package(site, tmp_path, capsys):
    site.install("acme-one", SOUND)
    run = written_run(tmp_path / "run", "coords=squares").path
    site.uninstall("acme-one")
    site.install("acme-two", SOUND)  # the same name from another package is no substitute
    with pytest.raises(InputError, match=r"coords=squares.*acme-one 1\.2: pip install acme-one"):
        structdyn.load(run)
    assert main(["resume", str(run)]) == 2
    assert "pip install acme-one" in capsys.readouterr().err


def test_a_notebook_registers_without_a_package(site, tmp_path):
    def cell(default):
        @structdyn.register
        class Scaled(Coordinates):
            name = "scaled"
            factor: float = default

            def features(self, q):
                return self.factor * q.reshape(-1)

        return Scaled

    cell(1.0)
    assert plan("coords=scaled")["coords"].factor == 1
    latest = cell(2.0)
    assert plan("coords=scaled")["coords"] == latest(factor=2.0)
    run = written_run(tmp_path / "run", "coords=scaled")
    site.refresh()  # as in a new process
    with pytest.raises(InputError, match=r"call structdyn\.register"):
        structdyn.load(run.path)
    cell(3.0)
    assert run.plan(with_system=False)["coords"].factor == 2
    with pytest.raises(InputError, match="is no component"):
        structdyn.register(latest())


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_imports_neither_jax_nor_plugins(site, words):
    site.install("acme-one", SOUND)
    environment = os.environ | {"PYTHONPATH": str(site.path)}
    command = [sys.executable, "-v", "-m", "structdyn", *words]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    imported = {line.split("'")[1] for line in done.stderr.splitlines() if line.startswith("import '")}
    assert "usage: structdyn" in done.stdout and "structdyn.cli.main" in imported
    assert not imported & {"jax", "wandb", "acme_one", "structdyn.builtin"}
