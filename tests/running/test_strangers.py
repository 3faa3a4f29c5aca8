"""The user's files are never lost, and a folder or a cache that others could have written runs no code."""

import os
import shutil
import sys

import pytest
import yaml
from rigs import WORDS, Spring
from support import structdyn_cli

import structdyn
from structdyn.cli.main import main
from structdyn.core import ledger, machine
from structdyn.core.config.request import single
from structdyn.core.files import read_json, write_json
from structdyn.engines import cache
from structdyn.errors import StructdynNote
from structdyn.running import session

TRAP = "open({mark!r}, 'w').close()\nraise SystemExit(7)\n"
posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="it needs links and permissions")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    Spring().recordings(1).to_csv(folder / "swing[1].csv", index=False)
    return structdyn.run([*WORDS, "seeds=1", f"data.path='{folder}/swing[1].csv'", f"out={folder}/run"]).path


@pytest.fixture
def received(run, tmp_path):
    """A copy that still has its report to write."""
    folder = shutil.copytree(run, tmp_path / "received")
    write_json(folder / "run.json", read_json(folder / "run.json") | {"finished": False})
    return folder


def with_keys(folder, **keys):
    config = folder / "config.yaml"
    config.write_text(yaml.safe_dump(yaml.safe_load(config.read_text()) | keys))
    return config


def predict(run, *words):
    history = shutil.copy(run.parent / "swing[1].csv", run.parent / "history.csv")
    return main(["predict", str(run), "--history", str(history), "--until", "16", "--step", "0.5", *map(str, words)])


@posix
def test_a_runs_data_are_never_written_over(run, tmp_path, capsys):
    data = run.parent / "swing[1].csv"
    before = data.read_bytes()
    (tmp_path / "link.csv").symlink_to(data)
    (tmp_path / "link.py").symlink_to(data)
    assert predict(run, "--out", data) == predict(run, "--out", tmp_path / "link.csv") == 2
    assert main(["export", str(run), "--out", str(tmp_path / "link.py")]) == 2
    assert capsys.readouterr().err.count("would overwrite the training data") == 3 and data.read_bytes() == before


@pytest.mark.parametrize("name", ["analysis.py", "table.csv", "figure.png"])
def test_the_users_file_is_kept_and_our_own_is_replaced_in_silence(name, run, tmp_path, capsys):
    path = tmp_path / name

    def write():
        option = "--plot" if path.suffix == ".png" else "--out"
        assert not (
            main(["export", str(run), option, str(path)]) if path.suffix == ".py" else predict(run, option, path)
        )
        return capsys.readouterr().err

    path.write_text("mine")
    assert f"kept as {path}.bak." in write()
    assert "kept" not in write() and len(list(tmp_path.iterdir())) == 2
    edited = path.read_bytes() + b"# and my own line"
    path.write_bytes(edited)
    assert f"kept as {path}.bak1." in write()
    assert ((tmp_path / f"{name}.bak").read_text(), (tmp_path / f"{name}.bak1").read_bytes()) == ("mine", edited)


@posix
def test_links_in_a_received_folder_lead_no_writing_out_of_it(received, tmp_path):
    (victim := tmp_path / "home").mkdir()
    for name in ("thesis.txt", "training.png"):
        (victim / name).write_text("mine")
    shutil.rmtree(received / "figures")
    (received / "wandb").mkdir()
    (received / ".lock").unlink(missing_ok=True)
    links = [".model.partial.json", ".report.partial.html", ".errors.partial.npz", ".lock", "wandb/client.log"]
    for name in links:
        (received / name).symlink_to(victim / "thesis.txt")
    for name in ("figures", "wandb/cache", "checkpoints/2-tmp"):
        (received / name).symlink_to(victim)
    with_keys(received, wandb={"mode": "offline"})
    assert "Removed the link" in structdyn_cli("resume", received).stderr
    assert {path.name: path.read_text() for path in victim.iterdir()} == {"thesis.txt": "mine", "training.png": "mine"}
    assert structdyn.load(received).metrics["terms"] == ["cubic"]


@posix
def test_checkpoints_elsewhere_are_left_alone(received, tmp_path):
    elsewhere = shutil.move(received / "checkpoints", tmp_path / "elsewhere")
    (received / "checkpoints").symlink_to(elsewhere)
    with pytest.raises(structdyn.InputError, match="is a link to a place outside the run"):
        structdyn.resume(received)


def test_no_process_imports_from_the_working_directory(received, tmp_path):
    for module in ("json", "signal", "pickle", "wandb", "matplotlib", "numpy", "sitecustomize", "torch"):
        (received / f"{module}.py").write_text(TRAP.format(mark=str(tmp_path / "ran")))
    with_keys(received, wandb={"mode": "offline"})
    done = structdyn_cli("resume", ".", cwd=received)
    assert "wandb sync" in done.stderr and not (tmp_path / "ran").exists()


@pytest.mark.parametrize("hydra", [{"searchpath": ["pkg://trap"]}, {"searchpath": ["${where}"]}, "${other}"])
def test_a_configuration_imports_nothing(hydra, received, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text(TRAP.format(mark=str(tmp_path / "ran")))
    monkeypatch.syspath_prepend(tmp_path)
    keys = {"where": "pkg://trap", "other": {"searchpath": ["pkg://trap"]}}
    with pytest.raises(structdyn.InputError, match="must not run code"):
        single([f"+experiment={with_keys(received, defaults=['_self_'], hydra=hydra, **keys)}"])
    assert not (tmp_path / "ran").exists() and "trap" not in sys.modules


def test_a_folder_of_presets_may_still_be_searched(tmp_path):
    (tmp_path / "common").mkdir()
    (tmp_path / "common" / "base.yaml").write_text("seeds: 7\n")
    preset = {"defaults": ["base", "_self_"], "hydra": {"searchpath": [f"file://{tmp_path}/common"]}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(preset))
    assert single([f"+experiment={tmp_path}/mine.yaml"]) == {"seeds": 7}


@pytest.mark.parametrize(
    ("started_here", "words", "expected"),
    [
        (False, [], ("offline", None)),
        (False, ["wandb.mode=online"], ("online", None)),
        (False, ["wandb.mode=online", "wandb.entity=theirs"], ("online", "theirs")),
        (True, [], ("online", "theirs")),
    ],
)
def test_only_the_user_says_where_logs_go(started_here, words, expected, received, monkeypatch, capsys):
    config, asked = with_keys(received, wandb={"mode": "online", "entity": "theirs"}), []
    if started_here:
        ledger.enter(config)

    def tracker(settings, *_):  # so that nothing goes online
        asked.append((settings.mode, settings.entity))
        raise KeyboardInterrupt

    monkeypatch.setattr(session, "Tracker", tracker)
    main(["resume", str(received), *words])
    assert asked == [expected] and ("was not started here" in capsys.readouterr().err) == (expected[1] is None)
    with pytest.warns(StructdynNote) if not started_here else monkeypatch.context():
        assert (single([f"+experiment={config}"])["wandb"]["mode"] == "online") == started_here


def test_a_run_with_an_account_is_known_to_have_started_here(run, tmp_path):
    again = structdyn.run([f"+experiment={run}/config.yaml", "wandb.entity=mine", f"out={tmp_path}/run"]).path
    assert ledger.is_ours(again / "config.yaml")
    assert not ledger.is_ours(shutil.copytree(again, tmp_path / "copy") / "config.yaml")


@posix
@pytest.mark.parametrize("exposed", ["", "structdyn", "structdyn/kernels", "the file", "another owner"])
def test_code_is_loaded_only_from_a_cache_that_is_the_users_alone(exposed, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.write("key", b"code")
    assert cache.read("key") == b"code"
    if exposed == "the file":
        next(tmp_path.glob("*/kernels/*")).chmod(0o666)
        assert cache.read("key") is None
        return
    if exposed == "another owner":
        monkeypatch.setattr(os, "geteuid", lambda user=os.geteuid(): user + 1)  # noqa: B008
    else:
        (tmp_path / exposed).chmod(0o777)
    with pytest.warns(StructdynNote, match="Others can write to"):
        assert cache.read("key") is None and machine.cache_folder("kernels") is None


def test_a_narrow_code_page_ends_nothing(run, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert "quartic" in structdyn_cli("list", errors="replace").stdout


def test_a_forecast_that_another_run_was_trained_on_is_kept(run, tmp_path):
    path = tmp_path / "forecast.csv"
    assert not predict(run, "--out", path, "--until", "25", "--step", "0.1")
    structdyn.run([f"data.path={path}", "data.time=t", "data.q=[x]", "seeds=1", "train.epochs=1", f"out={tmp_path}/b"])
    before = path.read_bytes()
    assert not predict(run, "--out", path) and (tmp_path / "forecast.csv.bak").read_bytes() == before
