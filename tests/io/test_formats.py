"""Workbooks, NumPy and MATLAB files, and data in memory."""

import datetime
import io
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured import read_recordings
from structdyn.io.tables import formats, limits

T = np.arange(6) / 4
X = np.array([0.1, 0.7, -0.3, 1e-9, 5.0, 2.5])
MATRIX = np.column_stack([T, X])
ROWS = [["t", "x"], *MATRIX.tolist()]


def check(source, time="t", x="x", runs=1, **keys):
    measured = read_recordings(Data(time=time, q=[x], **keys), source)
    assert_array_equal(measured.recordings.t, np.tile(T, runs))
    assert_array_equal(measured.recordings.values[:, 0], np.tile(X, runs))
    assert len(measured.recordings) == runs
    return measured


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_memory():
    frame = pd.DataFrame({"t": T, "x": X})
    check(frame)
    check(frame.set_index("t"))
    check(frame.astype("Float64"))
    check(frame.astype(str))
    check(frame.assign(t=pd.to_timedelta(T, unit="s")))
    check(frame.assign(t=pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(T, unit="s")))
    check({"t": T, "x": list(X), "rate": 4})
    check([frame, {"t": T, "x": X}], runs=2)
    check(MATRIX, 0, 1)
    check(MATRIX.tolist(), 0, 1)
    check(np.stack([MATRIX] * 3), 0, 1, runs=3)
    check(X, None, 0, dt=0.25)
    check(frame.to_records(index=False))


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([MATRIX] * 2))
    check(tmp_path / "a.npy", 0, 1, runs=2)
    np.savez_compressed(tmp_path / "a.npz", t=T, x=X, mass=2.0)
    assert "skipped mass" in check(tmp_path / "a.npz").notes[0]
    np.savez(tmp_path / "b.npz", t=T, x=np.stack([T, X]))
    check(tmp_path / "b.npz", x="x1")
    np.savez(tmp_path / "c.npz", data=MATRIX, other=np.eye(3))
    check(tmp_path / "c.npz", 0, 1, variable=["data"])


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}, {"oned_as": "column"}])
def test_matlab_vectors(tmp_path, options):
    scipy.io.savemat(tmp_path / "a.mat", {"t": T, "x": X, "note": "first try"}, **options)
    check(tmp_path / "a.mat")


def test_matlab_structs_and_cells(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"log": {"t": T, "x": X}})
    check(tmp_path / "a.mat")
    cells = {name: np.empty(count, dtype=object) for name, count in (("t", 2), ("x", 2), ("y", 3))}
    for name, cell in cells.items():
        for i in range(len(cell)):
            cell[i] = T if name == "t" else X
    scipy.io.savemat(tmp_path / "b.mat", cells)
    check(tmp_path / "b.mat", runs=2, variable=["t", "x"])
    with pytest.raises(InputError, match=r"different numbers of runs.*data.variable"):
        check(tmp_path / "b.mat")


def test_workbooks(tmp_path):
    path = tmp_path / "a.xlsx"
    check(workbook(path, a=[["Cart"], [6], [], *ROWS[:3], [], *ROWS[3:]]))
    check(workbook(path, a=[[None, *row] for row in ROWS[1:]]), 0, 1)
    check(workbook(path, a=[[str(cell).replace(".", ",") for cell in row] for row in ROWS]))
    check(workbook(path, info=[["mass", 2]], data=ROWS))
    start = datetime.datetime(2024, 5, 1, 23, 59, 59)
    check(workbook(path, a=[ROWS[0], *([start + datetime.timedelta(seconds=t), x] for t, x in ROWS[1:])]))
    with pytest.raises(InputError, match=r"several sheets: 'a', 'b'.*data.sheet"):
        check(workbook(path, a=[[0, i] for i in range(6)], b=ROWS))
    check(path, sheet="B")
    check(path, sheet=1)
    with pytest.raises(InputError, match="row 4, column 'x': 'oops'"):
        check(workbook(path, a=[*ROWS[:3], [0.4, "oops"], *ROWS[3:]]))
    assert "formulas" in check(workbook(path, a=[*ROWS, [9, "=B2"]])).notes[0]


def test_globs_are_read_in_natural_order(file, tmp_path):
    for i in (10, 2):
        file("t,x\n" + "".join(f"{t},{t + i}\n" for t in range(3)), f"run{i}.csv")
    measured = read_recordings(Data(path=str(tmp_path / "run*.csv"), time="t", q=["x"]))
    assert measured.files == [str(tmp_path / "run2.csv"), str(tmp_path / "run10.csv")]
    assert measured.recordings.values[:, 0].tolist() == [2, 3, 4, 10, 11, 12]


def test_paths_that_are_no_file(tmp_path):
    for path, message in (("", "is a folder"), ("a.csv", "does not exist"), ("*.csv", "No file matches")):
        with pytest.raises(InputError, match=message):
            check(tmp_path / path)


def test_nothing_is_unpickled(tmp_path, file):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "a.npz", x=np.array([Trap()]))
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", file(pickle.dumps(Trap()), "b.npy")):
        with pytest.raises(InputError, match="pickle"):
            check(path)
    assert not (tmp_path / "sprung").exists()


def test_cut_off_files(tmp_path, file):
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez(tmp_path / "a.npz", t=T, x=X)
    scipy.io.savemat(tmp_path / "a.mat", {"t": T, "x": X})
    workbook(tmp_path / "a.xlsx", a=ROWS)
    for path in list(tmp_path.iterdir()):
        with pytest.raises(InputError, match="damaged"):
            check(file(path.read_bytes()[:-20], f"cut{path.suffix}"))


def test_files_that_unpack_past_the_limit(tmp_path, file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    monkeypatch.setattr(formats, "_FRAGILE", {})  # a helper process would have the usual limit
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", " " * 20_000)
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(2000))
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"x": np.zeros(2000)}}, do_compression=True)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    file(header.getvalue(), "a.npy")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit of 10,000 bytes"):
            check(path)


@pytest.mark.parametrize(("offset", "byte"), [(176, 0), (145, 8)], ids=["type of values", "complex flag"])
def test_a_damaged_matlab_tag_does_not_crash_the_interpreter(tmp_path, file, offset, byte):
    scipy.io.savemat(tmp_path / "a.mat", {"t": T, "x": X})
    raw = bytearray((tmp_path / "a.mat").read_bytes())
    raw[offset] = byte
    with pytest.raises(InputError, match="damaged"):
        check(file(bytes(raw), "b.mat"))
