import numpy as np
import pytest

from structdyn.data.units import Unit, moment
from structdyn.io.tables.names import unit_of
from structdyn.io.tables.table import Field


@pytest.mark.parametrize(
    ("text", "usual", "order"),
    [
        ("cm", "cm", 0),
        ("m/s²", "m/s^2", 2),
        ("m s^-2", "m/s^2", 2),
        ("m/s/s", "m/s^2", 2),
        ("°/s", "deg/s", 1),
        ("Degrees", "deg", 0),
        ("rpm", "rpm", 1),
        ("N·m", "N*m", None),
        ("Volts", "V", None),
        ("1/s", "1/s", None),
        ("N/(m s)", "N/(m*s)", None),
    ],
)
def test_units_are_read_as_labs_write_them(text, usual, order):
    assert (str(Unit.read(text)), Unit.read(text).order) == (usual, order)


@pytest.mark.parametrize("text", ["", "left", "Run 2", "raw data", "m/", "(", "3"])
def test_other_text_is_no_unit(text):
    assert Unit.read(text) is None


def test_a_printed_unit_reads_back_as_itself():
    rng = np.random.default_rng(0)
    for _ in range(200):
        unit = Unit.of(dict(zip(("cm", "s", "V", "deg"), map(int, rng.integers(-3, 4, 4)))))
        assert Unit.read(str(unit)) == unit or not unit.powers
        assert unit**2 / unit == unit


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Position (cm)", "cm"),
        ("Time [ms]", "ms"),
        ("Zeit / s", "s"),
        ("Weg in mm", "mm"),
        ("x_mm", "mm"),
        ("time_s", "s"),
        ("Run 1: Angle (°)", "deg"),
        ("theta_m", ""),
        ("x (left)", ""),
        ("v_in", ""),
    ],
)
def test_a_header_gives_its_unit(name, unit):
    assert unit_of(Field(name, np.zeros(1))) == unit


def test_a_time_is_printed_no_finer_than_the_rows():
    assert moment(389.71478401292563, 0.5, "s") == "389.71 s"
    assert moment(1.7e9 + 0.123456, 0.01) == "1700000000.123"


@pytest.mark.parametrize(
    ("name", "unit"),
    [("TIME (S)", "s"), ("SPEED [CM/S]", "cm/s"), ("x（mm）", "mm"), ("DYE (M)", ""), ("T (K)", "K"), ("Gap (MM)", "")],
)
def test_capitals_and_full_width_brackets(name, unit):
    assert unit_of(Field(name, np.zeros(1))) == unit
