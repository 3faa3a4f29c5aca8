"""Damaged files end in an error that says so, whatever their libraries do."""

import contextlib
import os
import time

import h5py
import numpy as np
import pandas as pd
import pytest

from structdyn.core.config.data import Data
from structdyn.core.helpers import Helper, HelperDied
from structdyn.errors import InputError
from structdyn.io.tables import formats, read_tables

FRAME = pd.DataFrame({"t": np.arange(40) / 10, "x": np.sin(np.arange(40)), "run": ["a", "b"] * 20})


def test_no_changed_byte_of_a_parquet_file_ends_this_process(tmp_path):
    FRAME[["t", "x"]].to_parquet(path := tmp_path / "a.parquet", store_schema=False)
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole) - int.from_bytes(whole[-8:-4], "little"), len(whole)):  # its description
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 8]) + whole[place + 1 :])
        try:
            read_tables(path, Data())
        except InputError:
            refused += 1
    assert refused > 20


def test_a_reader_that_crashes_is_reported_and_replaced(tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"] = FRAME.x
    call = Helper.call
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"a\.h5 is damaged: its reader crashed"):
        patch.setattr(Helper, "call", lambda self, *_, **__: call(self, os._exit, 1))
        read_tables(path, Data())
    assert not formats._reader().alive and len(read_tables(path, Data())[0]) == 40


def test_a_helper_that_hangs_is_ended():
    with contextlib.closing(Helper()) as helper, pytest.raises(HelperDied):
        helper.call(time.sleep, 600, seconds=0.1)


@pytest.mark.parametrize("blank", ["\u3000", "\u2003 \u2009", "\u1680", "\u200b", "\x0b"])
@pytest.mark.parametrize("line", [0, 1, 3, 5])
def test_a_line_of_any_blanks_is_blank(blank, line, file):
    lines = ["t,x", "0,1", "1,2", "2,4", "3,8"]
    lines.insert(line, blank)
    (table,) = read_tables(file("\n".join(lines)), Data())
    assert table.names == ["t", "x"] and table.fields[1].cells.tolist() == [1, 2, 4, 8]
