"""What labs also save. Each file is written by a library other than our reader, or by the format's own."""

import bz2
import datetime
import gzip
import lzma
import pickle
import subprocess
import sys
import wave
import zipfile

import h5py
import hdf5storage
import nptdms
import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal

from structdyn.cli.inspect import summarise
from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured import read_forecast_inputs, read_recordings
from structdyn.io.tables import formats, limits

NAN = np.nan
T = np.arange(6) / 4
X = np.array([0.125, 0.75, -0.375, 0.0, 0.5, -0.25])
FRAME = pd.DataFrame({"t": T, "x": X})
START = datetime.datetime(2024, 5, 1, 23, 59, 59)


def check(source, time="t", x="x", runs=1, **keys):
    measured = read_recordings(Data(time=time, q=[x], **keys), source)
    assert_array_equal(measured.recordings.t, np.tile(T, runs))
    assert_array_equal(measured.recordings.values[:, 0], np.tile(X, runs))
    return measured


def hdf5(path, datasets, **options):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file.create_dataset(name, data=values, **options)
    return path


def matlab(path, variables):
    hdf5storage.savemat(str(path), variables, appendmat=False, store_python_metadata=False, truncate_existing=True)
    return path


def tdms(path, *channels):
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return path


def xls(path, style="General", **sheets):
    book, first = xlwt.Workbook(), xlwt.easyxf(num_format_str=style)
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, *[first][j:])
    book.save(path)
    return path


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(name, text)
    return path


def ods(path, rows):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table"))
    return archive(path, {"content.xml": f"<table:table {spaces}>{rows}</table:table>"})


WRITERS = {
    "parquet": lambda path, frame: frame.to_parquet(path),
    "hdf5": lambda path, frame: hdf5(path, dict(frame.items()), compression="gzip"),
    "mat": lambda path, frame: matlab(path, {name: frame[name].to_numpy() for name in frame}),
    "tdms": lambda path, frame: tdms(path, *(("log", name, frame[name].to_numpy()) for name in frame)),
    "xls": lambda path, frame: xls(path, a=[list(frame), *frame.to_numpy().tolist()]),
    "ods": lambda path, frame: frame.to_excel(path, engine="odf", index=False),
    "gz": lambda path, frame: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
    "bz2": lambda path, frame: path.write_bytes(bz2.compress(frame.to_csv(index=False).encode("utf-16"))),
    "xz": lambda path, frame: path.write_bytes(lzma.compress(frame.to_csv(index=False, sep=";").encode())),
    "zip": lambda path, frame: archive(path, {"a.csv": frame.to_csv(index=False)}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_told_by_content_and_refused_when_cut_off(tmp_path, file, kind):
    WRITERS[kind](path := tmp_path / f"a.{kind}", FRAME)
    measured = check(file(path.read_bytes(), "renamed.dat"))
    history = read_forecast_inputs(measured.data, measured.recordings.columns, path, path).history
    assert history.fingerprint() == measured.recordings.fingerprint()
    assert summarise(str(path), Data())["command"].endswith("data.time=t 'data.q=[x]' data.infer=true")
    with pytest.raises(InputError, match="damaged"):
        check(file(path.read_bytes()[: path.stat().st_size // 3], "cut"))


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind not in ("tdms", "xls")])
def test_the_limit_holds_after_unpacking(tmp_path, monkeypatch, kind):
    rows = 300 if kind == "ods" else 20_000
    WRITERS[kind](path := tmp_path / f"a.{kind}", pd.DataFrame({"t": np.zeros(rows), "x": np.zeros(rows)}))
    monkeypatch.setattr(limits, "MAX_BYTES", 30_000)
    monkeypatch.setattr(formats, "_FRAGILE", {})  # a helper process would have the usual limit
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        check(path)


@pytest.mark.parametrize(
    ("kind", "module"),
    [("parquet", "pyarrow.parquet"), ("hdf5", "h5py"), ("mat", "h5py"), ("tdms", "nptdms"), ("xls", "xlrd")],
)
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, kind, module):
    WRITERS[kind](path := tmp_path / f"a.{kind}", FRAME)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"structdyn\[formats\]"):
        check(path)


def test_no_reader_is_imported_before_it_is_needed():
    heavy = "{'h5py', 'nptdms', 'xlrd', 'openpyxl', 'pyarrow.parquet', 'scipy', 'jax'}"
    code = f"import sys, structdyn.io.tables; print(*{heavy} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()


def test_parquet_keeps_an_index_of_dates_and_labels(tmp_path):
    frame = FRAME.assign(t=pd.Timestamp(START, tz="CET") + pd.to_timedelta(T, unit="s"))
    pd.concat([frame.assign(run="a"), frame.assign(run="b")]).set_index("t").to_parquet(tmp_path / "a")
    check(tmp_path / "a", run="run", runs=2)


def test_hdf5_layouts(tmp_path):
    path = tmp_path / "a.h5"
    check(hdf5(path, {"data": FRAME.to_numpy()}), 0, 1)
    check(hdf5(path, {"data": np.stack([FRAME.to_numpy()] * 3)}), 0, 1, runs=3)
    check(hdf5(path, {"log/table": FRAME.to_records(index=False), "mass": 2.0}))
    check(hdf5(path, {"t": T, "run1/x": X, "run2/x": X}), runs=2)
    check(hdf5(path, {"t": T, "x": X, "run": ["a"] * 6}), run="run")
    hdf5(path, {"a/t": T + 0.125, "a/x": -X, "b/t": T, "b/x": X})
    check(path, x="b/x")
    check(path, variable=["b"])
    both = read_recordings(Data(q=["a/x", "b/x"]), path).recordings
    assert_array_equal(both.observed[:4, :2], [[NAN, X[0]], [-X[0], NAN], [NAN, X[1]], [-X[1], NAN]])


def test_a_pandas_frame_in_hdf5(tmp_path):
    records = np.rec.fromarrays([np.arange(6), FRAME.to_numpy()], [("index", int), ("values_block_0", float, 2)])
    fixed = {"axis0": [b"t", b"x"], "axis1": np.arange(6), "block0_items": [b"t", b"x"], "block0_values": FRAME}
    path = hdf5(tmp_path / "a.h5", {"tall/table": records} | {f"fixed/{k}": v for k, v in fixed.items()})
    with h5py.File(path, "a") as file:
        file["fixed"].attrs.update(pandas_type="frame", nblocks=1)
        file["tall"].attrs.update(
            pandas_type="frame_table", non_index_axes=np.bytes_(pickle.dumps([(1, ["t", "x"])], 0))
        )
        file["tall/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(["t", "x"], 0))
    check(path, runs=2)


def test_hdf5_opens_no_other_file_and_allocates_nothing_too_large(tmp_path):
    other = hdf5(tmp_path / "other.h5", {"x": X})
    X.tofile(tmp_path / "raw")
    with h5py.File(path := hdf5(tmp_path / "a.h5", {"t": T, "x": X}), "a") as file:
        file["linked"] = h5py.ExternalLink(other, "x")
        file.create_dataset("outside", (6,), float, external=str(tmp_path / "raw"))
        file.create_dataset("vast", (10**12,), float, chunks=(10,))
    check(path, variable=["t", "x"])
    for name, message in (("linked", "has no 'linked'"), ("outside", "other files"), ("vast", "limit")):
        with pytest.raises(InputError, match=message):
            check(path, variable=["t", name])


def test_matlab_73_structs_cells_and_matrices(tmp_path):
    path = tmp_path / "a.mat"
    check(matlab(path, {"log": {"t": T, "x": X, "note": "first try", "none": np.empty((0, 0))}}))
    check(matlab(path, {"t": [T, T], "x": [X, X]}), runs=2)
    check(matlab(path, {"m": FRAME.to_numpy(), "other": np.eye(3)}), 0, 1, variable=["m"])


def test_tdms_waveforms_keep_their_own_times(tmp_path):
    slow = {"wf_increment": 0.25, "wf_start_time": np.datetime64(START)}
    fast = {"wf_increment": 0.125, "wf_start_offset": 0.125, "wf_start_time": np.datetime64("2024-05-02T00:00:00")}
    path = tdms(tmp_path / "a.tdms", ("rig", "x", X, slow), ("rig", "y", X[:3], fast))
    check(path, time=None)
    got = read_recordings(Data(q=["x", "y"]), path).recordings
    assert got.t[got.mask[:, 1]].tolist() == [1.125, 1.25, 1.375]
    check(tdms(path, ("run 1", "x", X, slow), ("run 2", "x", X, slow)), runs=2)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav(tmp_path, width):
    codes = (np.column_stack([-X, X]).ravel() + (width == 1)) * 2 ** (8 * width - 1)
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, width, 4, 0, "NONE", ""))
        file.writeframes(b"".join(int(code).to_bytes(width, "little", signed=width > 1) for code in codes))
    check(path, x="ch1")
    check(path, time=None, x=1)
    check(path, time=None, x=1, dt=0.25)


def test_dates_and_durations_in_old_and_open_workbooks(tmp_path):
    dates = [START + datetime.timedelta(seconds=t) for t in T]
    for style, times in (
        ("yyyy-mm-dd hh:mm:ss.00", 45413.5 + T / 86400),
        ("[h]:mm:ss.00", T / 86400),
        ("mm:ss.00", 0.5 + T / 86400),
    ):
        check(xls(tmp_path / "a.xls", style, notes=[["mass", 2]], data=[["t", "x"], *zip(times, X)]))
    FRAME.assign(t=dates).to_excel(tmp_path / "a.ods", index=False)
    check(tmp_path / "a.ods")


def test_ods_repeats_are_counted_before_they_are_expanded(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="{}" table:number-columns-repeated="{}"/>'
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    clock = '<table:table-cell office:value-type="time" office:time-value="PT10H00M{:05.2f}S"/>'
    rows = "".join(row.format(1, clock.format(t) + cell.format(x, 2)) for t, x in zip(T, X))
    check(
        ods(tmp_path / "a.ods", rows + row.format(10**9, '<table:table-cell table:number-columns-repeated="9999"/>')),
        0,
        2,
    )
    for down, across in ((10**9, 1), (1, 10**9)):
        with pytest.raises(InputError, match="limit"):
            check(ods(tmp_path / "a.ods", row.format(down, cell.format(1, across))))


PHONE = {
    "Accelerometer": pd.DataFrame({"Time (s)": T, "X (m/s^2)": X}),
    "Gyroscope": pd.DataFrame({"Time (s)": T[:5] + 0.1, "X (rad/s)": X[:5] + 1}),
    "Linear Accelerometer": pd.DataFrame({"Time (s)": T + 0.2, "X (m/s^2)": X + 2}),
    "Location": pd.DataFrame({"Time (s)": [], "Height (m)": []}),
}


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, None])
def test_phyphox_sensors_keep_their_own_clocks(tmp_path, dialect):
    if dialect is None:
        sheets = {name: [list(frame), *frame.to_numpy().tolist()] for name, frame in PHONE.items()}
        path = xls(tmp_path / "a.xls", **sheets, **{"Metadata Time": [["event", "time"], ["START", 0]]})
    else:
        tables = {f"{name}.csv": f.to_csv(index=False, float_format="%.9E", **dialect) for name, f in PHONE.items()}
        path = archive(tmp_path / "a.zip", tables | {"meta/time.csv": "event,experiment time\nSTART,0.0\n"})
    measured = read_recordings(Data(a=["Linear Accelerometer/X"], v=["X (rad/s)"]), path)
    got = measured.recordings
    for channel, name in ((1, "Gyroscope"), (2, "Linear Accelerometer")):
        assert_allclose(np.column_stack([got.t, got.values[:, channel]])[got.mask[:, channel]], PHONE[name])
    assert read_forecast_inputs(measured.data, got.columns, path, [2]).history.fingerprint() == got.fingerprint()
    check(path, "Time (s)", "Accelerometer/X")
    assert not summarise(str(path), Data())["problems"]


def test_a_zip_of_like_tables_holds_runs(tmp_path, file):
    text = FRAME.to_csv(index=False)
    path = archive(tmp_path / "a.zip", {"a/1.csv": text, "a/2.csv": text, "a/readme.txt": "Hello", "a/.2.csv": "\0"})
    check(path, 0, 1, runs=2)
    check(path, variable=["2"])
    with pytest.raises(InputError, match="packed twice"):
        check(file(gzip.compress(gzip.compress(text.encode()))))
