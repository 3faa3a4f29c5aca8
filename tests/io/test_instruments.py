"""Files laid out as instruments write them. Each is one recording, whose times need no key."""

import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import pyuff
import scipy.io
from numpy.testing import assert_allclose

from structdyn.cli.inspect import summarise
from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured import read_recordings

STEP = 0.002
T = STEP * np.arange(40)
A, B = np.sin(60 * T).round(4), np.cos(97 * T).round(4)


def rows(*columns, between=",", end=""):
    return "".join(between.join(f"{cell:.6g}" for cell in row) + f"{end}\n" for row in zip(*columns))


def check(path, q, start=0.0, unit="V"):
    recordings = read_recordings(Data(q=q), path).recordings
    assert len(recordings) == 1
    assert_allclose(recordings.t, start + T, atol=1e-9)
    assert_allclose(recordings.values[:, : len(q)], np.column_stack([A, B])[:, : len(q)], atol=1e-5)
    assert recordings.columns.time_unit == "s"
    assert recordings.columns.units.get(recordings.columns.state[0], "") == unit


def test_a_scope_that_counts_its_samples(file):
    header = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.000000e-02,2.000000e-03\n"
    check(path := file(header + rows(range(40), A, B, end=",")), ["CH1", "CH2"], -0.01)
    assert not any("skipped" in note for note in read_recordings(Data(q=["CH1"]), path).notes)


def test_a_scope_that_lists_its_settings_beside_the_trace(file):
    settings = ["Record Length,40", "Source,CH1", "Vertical Units,V", "Horizontal Units,s", *[","] * 36]
    check(file("".join(f"{own},,{line}\n" for own, line in zip(settings, rows(T, A).split()))), [4])


def test_a_scope_that_numbers_its_channels(file):
    check(file("x-axis,1,2\nsecond,Volt,Volt\n" + rows(T, A, B)), [1, 2])


def test_a_scope_whose_settings_name_its_channels(file):
    check(file("Vertical Units,CH1:V,CH2:V\nModel,X\nSecond,Value,Value\n" + rows(T, A, B)), ["CH1", "CH2"], unit="")


def test_a_recorder_that_labels_each_line_of_its_header(file):
    settings = {"TraceName": "CH1,CH2", "BlockSize": "40,40", "VUnit": "V,V", "SampleRate": "500.0,500.0"}
    settings |= {"HOffset": "-1.0E-02,-1.0E-02", "Time": "10:00:00.0,10:00:00.0"}
    header = "".join(f'"{key}",{value}\n' for key, value in settings.items())
    check(file(header + rows(A * np.nan, A, B).replace("nan", "")), ["CH1", "CH2"], -0.01)


def test_labels_above_tell_columns_of_one_name_apart(file):
    names = '"Time (s)","Voltage (V)","Voltage (V)"\n'
    path = file('"Channel Data","CH 1","CH 2"\n"Attenuation = ",10,1\n' + names + rows(T, A, B))
    check(path, ["CH 1", "CH 2"])
    assert len(read_recordings(Data(time="time", q=["Voltage"]), file(names + rows(T, A, B))).recordings) == 2


@pytest.mark.parametrize(
    "line", ["Sample rate: 500 Hz", "# Sampling frequency (kHz) = 0.5", '"Sample Interval",2e-3', "dt = 2 ms"]
)
def test_a_stated_step_needs_no_key_and_yields_to_one(file, line):
    path = file(f"{line}\n\nleft (V),right (V)\n" + rows(A, B))
    check(path, ["left", "right"])
    assert_allclose(np.diff(read_recordings(Data(q=["left"], dt=0.5), path).recordings.t), 0.5)


def test_a_step_among_variables_and_attributes(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": A, "fs": 500.0})
    check(tmp_path / "a.mat", ["x"], unit="")
    with h5py.File(tmp_path / "a.h5", "w") as stored:
        stored.create_dataset("x", data=A).attrs["units"] = "mm"
        stored["y"], stored.attrs["sample_rate"] = B, 500
    check(tmp_path / "a.h5", ["x", "y"], unit="mm")


def lvm(axes, between="\t", decimal=".", cuts=()):
    blank = np.full(40, np.nan)
    columns = {"No": [blank, A, B], "One": [T, A, B], "Multi": [T, A, T, B]}[axes]
    gap = "\t\t" if axes == "Multi" else "\t"
    text = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{axes}\nDate\t2024/05/01\n***End_of_Header***\t\n\t\n"
    for piece in np.split(np.arange(40), cuts):
        settings = {"Samples": len(piece), "Date": "2024/05/01", "Time": f"10:00:0{T[piece[0]]:.4f}"}
        settings |= {"Y_Unit_Label": "Volts", "X_Dimension": "Time", "X0": "0.0E+0", "Delta_X": "2.0E-3"}
        text += "Channels\t2\t\t\n" + "".join(f"{key}\t{value}{gap}{value}\t\n" for key, value in settings.items())
        text += "***End_of_Header***\t\t\t\nX_Value\tLeft\t" + "X_Value\t" * (axes == "Multi") + "Right\tComment\n"
        text += rows(*(column[piece] for column in columns), between="\t").replace("nan", "") + "\t\n"
    return text.replace(".", decimal).replace("\t", between).replace("\n", "\r\n")


@pytest.mark.parametrize("axes", ["No", "One", "Multi"])
@pytest.mark.parametrize("dialect", [{}, {"decimal": ","}, {"between": ","}, {"cuts": [15, 30]}], ids=str)
def test_labview(file, axes, dialect):
    check(file(lvm(axes, **dialect), "a.lvm"), ["Left", "Right"])


def universal(path, binary, kind=1):
    sets = [
        pyuff.prepare_58(
            binary=binary,
            func_type=kind,
            rsp_node=node,
            rsp_dir=3,
            ref_node=1,
            ref_dir=3,
            data=values,
            x=T,
            id1=name,
            abscissa_spacing=1,
            abscissa_spec_data_type=17,
            ordinate_spec_data_type=12,
            orddenom_spec_data_type=0,
            ordinate_axis_units_lab="m/s^2",
        )
        for node, name, values in ((1, "tip", A), (2, "root", B))
    ]
    pyuff.UFF(str(path)).write_sets(sets, "add")
    return path


@pytest.mark.parametrize("binary", [0, 1])
def test_universal_files(tmp_path, binary):
    check(path := universal(tmp_path / "a.uff", binary), ["tip", "root"], unit="m/s^2")
    assert "data.a=[tip,root]" in summarise(str(path), Data())["command"]


def test_a_universal_file_of_spectra_is_refused(tmp_path):
    with pytest.raises(InputError, match="only spectra or frequency responses"):
        check(universal(tmp_path / "a.uff", 0, kind=4), ["tip"])


def test_a_phones_derived_tables_are_no_positions(tmp_path):
    tables = {
        "Raw Data.csv": {"Time (s)": T, "Rotation x (rad/s)": A},
        "Autocorrelation.csv": {"Time shift (s)": T[:30], "Autocorrelation of sum": B[:30]},
        "Resonance.csv": {"Frequency (Hz)": 1 + T[:9], "Rel. amplitude (a.u.)": B[:9]},
    }
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, columns in tables.items():
            archive.writestr(name, pd.DataFrame(columns).to_csv(index=False))
    data = read_recordings(Data(), tmp_path / "a.zip").data
    assert (data.q, data.v, data.u) == ([None], ["Rotation x (rad/s)"], None)


def test_files_of_an_archive_that_differ_only_in_their_ending_are_all_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, x in (("run.csv", A), ("run.txt", B)):
            archive.writestr(name, pd.DataFrame({"t": T, "x": x}).to_csv(index=False))
    recordings = read_recordings(Data(time="t", q=["x"]), tmp_path / "a.zip").recordings
    assert_allclose(recordings.values[:, 0], np.append(A, B))
