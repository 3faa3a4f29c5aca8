import json
import os
import struct
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def no_account(monkeypatch, tmp_path):
    """No login, no settings of the user's, and no error reports."""
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in ("NETRC", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.chdir(tmp_path)


def _records(path):
    """A .wandb file is a LevelDB log: blocks of 32 KiB, in which each piece has a header of 7 bytes."""
    from wandb.proto.wandb_internal_pb2 import Record

    data, at, pieces = path.read_bytes(), 7, b""
    while at + 7 <= len(data):
        _, length, kind = struct.unpack_from("<IHB", data, at)
        pieces += data[at + 7 : at + 7 + length]
        at += 7 + length
        if -at % 32768 < 7:
            at += -at % 32768
        if kind in (1, 4):  # whole, or the last piece
            yield Record.FromString(pieces)
            pieces = b""


def _values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture
def read_back():
    """What the real client wrote in a run folder."""

    def read(run):
        (path,) = run.glob("wandb/offline-run-*/*.wandb")
        records = list(_records(path))

        def all_of(kind):
            return [getattr(record, kind) for record in records if record.HasField(kind)]

        opened = all_of("run")[0]
        return SimpleNamespace(
            run=opened,
            config=_values(opened.config.update),
            rows=[_values(history.item) for history in all_of("history")],
            axes={metric.glob_name: metric.step_metric for metric in all_of("metric") if metric.glob_name},
            exit_code=all_of("exit")[0].exit_code,
            files=path.parent / "files",
        )

    return read
