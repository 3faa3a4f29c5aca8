"""`write_csv` and `structdyn inspect`."""

import csv
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from numpy.testing import assert_array_equal

from structdyn.cli.inspect import inspect_file
from structdyn.core.config.data import Data
from structdyn.errors import InputError, StructdynError
from structdyn.io.tables import read_tables, write_csv


def test_names_and_floats_survive_a_round_trip(tmp_path):
    names = ["#n", "=1+1", "-x", "@a", "+b", "'=c", "'d", "1e5", "NA", 'a,"b"', "a;=b", "θ (°)"]
    values = np.random.default_rng(0).normal(size=(4, len(names))) * 1e-7
    write_csv(pd.DataFrame(values, columns=names), tmp_path / "new" / "a.csv")
    with open(tmp_path / "new" / "a.csv", encoding="utf-8") as file:
        assert not any(cell.startswith(tuple("=+-@")) for cell in next(csv.reader(file)))
    [table] = read_tables(tmp_path / "new" / "a.csv", Data())
    assert table.names == names
    assert_array_equal(np.column_stack([column.cells for column in table.fields]), values)


def test_text_cells_are_no_formulas(tmp_path):
    write_csv(pd.DataFrame({"a": ["=A1", "10:00:00"], "b": [-1.5, np.nan]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "a,b\n'=A1,-1.5\n10:00:00,\n"


def test_a_failed_write_leaves_the_old_file(tmp_path, file, monkeypatch):
    def full(*args, **kwargs):
        raise OSError(28, "No space left on device")

    path = file("old")
    for target in (tmp_path, f"{path}/a.csv"):
        with pytest.raises(InputError, match="cannot be written"):
            write_csv(pd.DataFrame({"a": [1]}), target)
    monkeypatch.setattr(pd.DataFrame, "to_csv", full)
    with pytest.raises(StructdynError, match="No space") as failure:
        write_csv(pd.DataFrame({"a": [1]}), path)
    assert not isinstance(failure.value, InputError)
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


def test_inspect_json(file, capsys):
    inspect_file(file("t,x,empty,remark\n0,1,,ok\n1,,,\n2,5,,bad\n"), Data(), as_json=True)
    summary = json.loads(capsys.readouterr().out)
    assert summary["rows"] == 3
    assert [[c[key] for key in ("name", "count", "mean", "min", "max")] for c in summary["columns"]] == [
        ["t", 3, 1, 0, 2],
        ["x", 2, 3, 1, 5],
        ["empty", 0, None, None, None],
        ["remark", 2, None, None, None],
    ]


def test_inspect_shows_names_as_they_are_and_a_command_that_parses(file, capsys):
    rows = "".join(f"{i},{i % 3},{i % 2},{i % 4}\n" for i in range(6))
    path = file('Time (s),[/bold] it\'s,"a,""b""\\",null2\n' + rows, "my run.csv")
    inspect_file(path, Data(), as_json=False)
    out = capsys.readouterr().out
    assert "[/bold] it's" in out
    parsed = OverridesParser.create().parse_overrides(shlex.split(out.splitlines()[-1])[2:])
    assert {override.key_or_group: override.value() for override in parsed} == {
        "data.path": path,
        "data.infer": True,
        "data.time": "Time (s)",
        "data.q": ["[/bold] it's", 'a,"b"\\', "null2"],
    }


def test_inspect_points_at_a_word_among_numbers(file, capsys):
    inspect_file(file("t,x\n0,1\n1,oops\n2,3\n"), Data(), as_json=False)
    assert "line 3, column 'x': 'oops' is not a number" in capsys.readouterr().out
