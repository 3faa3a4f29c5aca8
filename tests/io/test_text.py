"""Every spelling of one small table gives its numbers; what is ambiguous is refused."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from structdyn.core.config.data import Data
from structdyn.errors import InputError
from structdyn.io.measured import read_recordings
from structdyn.io.tables import limits, read_tables
from structdyn.io.tables.numbers import numbers

BODY = "0,1.5,7\n0.5,-2.25,8\n1,3e-05,9\n1.5,4,10\n2,1234.5,11\n"
CLEAN = "t,x,y\n" + BODY
EXPECTED = [[0, 1.5, 7], [0.5, -2.25, 8], [1, 3e-5, 9], [1.5, 4, 10], [2, 1234.5, 11]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
NAN = np.nan


def read(path, **keys):
    data = Data(**keys)
    [table] = read_tables(path, data)
    return table, np.column_stack([numbers(table, i, data) for i in range(len(table.fields))])


SPELLINGS = {
    "clean": CLEAN,
    "no final newline": CLEAN.strip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "comma in exponent form": GERMAN.replace("3e-05", "3,0E-05"),
    "commas and spaces": GERMAN.replace(";", " "),
    "quoted commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "grouped thousands": GERMAN.replace("1234,5", "1.234,5"),
    "typographic minus": CLEAN.replace("-2", "−2"),
    "fortran": CLEAN.replace("3e-05", "0.3D-04"),
    "declared delimiter": "sep=;\n" + GERMAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": "t,x,y\n" + BODY.replace("\n", ",\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title and count": "Cart 2, second try\n5\n" + CLEAN,
    "padded title": "Cart 2,,\n5,,\nrate,100,\n" + CLEAN,
    "settings": "rate,100\ngain,2\nrange,10\nbits,16\n\n" + CLEAN,
    "comments": "# by J\n" + CLEAN.replace("\n1,", "\n% paused\n1,"),
    "comment header": "# made today\n# t x y\n" + BODY.replace(",", " "),
    "comment header with commas": "# t,x,y\n" + BODY.replace(",", " "),
    "units": "t,x,y\ns,m,m/s\n" + BODY,
    "footer": CLEAN + "End of data\n",
    "repeated header": CLEAN.replace("\n1,", "\nt,x,y\n1,"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings(file, content):
    table, values = read(file(content))
    assert table.names == ["t", "x", "y"]
    assert_array_equal(values, EXPECTED)


@pytest.mark.parametrize("above", ["", "5\n", "Cart\n5\n", "# a remark on the cart\n", "rate,100\n"])
def test_no_header(file, above):
    table, values = read(file(above + BODY))
    assert table.names[2] == "col2"
    assert_array_equal(values, EXPECTED)


def test_short_comment_header_names_the_last_columns(file):
    table, _ = read(file("% x v\n0 0.1 5 1\n0 0.2 3 -1\n0 0.3 4 2\n"))
    assert table.names == ["col0", "col1", "x", "v"]
    assert "2 names for 4 columns" in table.notes[0]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ('"Time, s","Länge; ""a""","x\n(m)"\n' + BODY, ["Time, s", 'Länge; "a"', "x (m)"]),
        (("t;θ;µ (°)\n" + BODY.replace(",", ";")).replace("θ", "é").encode("cp1252"), ["t", "é", "µ (°)"]),
        ("Time (s) Pos [m] y\n" + BODY.replace(",", " "), ["Time (s)", "Pos [m]", "y"]),
        ("t,1,2\n" + BODY, ["t", "1", "2"]),
        (",0,1\n" + BODY, ["col0", "0", "1"]),
    ],
)
def test_names(file, content, names):
    table, values = read(file(content))
    assert table.names == names
    assert_array_equal(values, EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        "t,x,y\n0,,1\n1,NaN,2\n2,5,\n3,6\n",
        "t x y\n0  1\n1  2\n2 5 \n3 6 \n",
        "t   x   y\n0       1\n1       2\n2   5\n3   6\n",
        "t\tx\ty\n0\t\t1\n1\t#N/A\t2\n2\t5\t\n3\t6\n",
    ],
)
def test_empty_cells_keep_their_column(file, content):
    _, values = read(file(content + content.split("\n")[0].translate(str.maketrans("txy", "478"))))
    assert_array_equal(values, [[0, NAN, 1], [1, NAN, 2], [2, 5, NAN], [3, 6, NAN], [4, 7, 8]])


def test_one_column_of_decimal_commas(file):
    assert_array_equal(read(file("x\n0,5\n1,25\n2\n"))[1], [[0.5], [1.25], [2]])


def test_keys_settle_what_detection_cannot(file):
    assert read(file("t\tx\n0\t1,234\n1\t2,345\n"), decimal="point")[1][0, 1] == 1234
    assert read(file("t\tx\n0\t1,234\n1\t2,345\n"), decimal="comma")[1][0, 1] == 1.234
    assert read(file("t;x\n0,5;1.234\n1;2\n"), decimal="comma")[1][0, 1] == 1234
    assert read(file("t,путь\n0,1\n".encode("cp1251")), encoding="cp1251")[0].names == ["t", "путь"]
    assert_array_equal(read(file("1,2,3\n4,5,6\n" + BODY), skip=2)[1], EXPECTED)
    assert_array_equal(read(file("10,20,30\n" + BODY), header=True)[1], EXPECTED)
    assert_array_equal(read(file(CLEAN.replace(",", "@")), delimiter="@")[1], EXPECTED)
    assert_array_equal(read(file("x\n1\nERR\n-999\n"), missing=["ERR", -999])[1], [[1], [NAN], [NAN]])


@pytest.mark.parametrize("row", range(5))
@pytest.mark.parametrize("column", range(3))
def test_a_word_in_any_cell_is_reported_there(file, row, column):
    cells = [line.split(",") for line in BODY.split()]
    cells[row][column] = "ERR"
    path = file("Title\n\nt,x,y\n" + "\n".join(map(",".join, cells)))
    with pytest.raises(InputError, match=f"data.csv, line {row + 4}, column '{'txy'[column]}'.*data.missing"):
        read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t\tx\n0\t1,234\n1\t2,345\n", "line 2, column 'x'.*data.decimal"),
        ("t;x\n0,5;1.234\n1;2\n", "line 2, column 'x'.*data.decimal"),
        (CLEAN.replace("-2.25", "-2,25"), "line 3.*more cells"),
        (CLEAN.replace("-2.25", '"-2.25'), "line 3.*quote"),
        ("t,x\n0,0,1,5\n0,1,2,5\n0,2,3,5\n", "line 1.*decimal mark"),
        ("t x y\n0.0 1 2\n0.1 3\n0.2 4 5\n0.3 6 7\n", "line 3.*which is missing"),
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("t,x\n", "no rows of numbers"),
        (bytes(range(256)), "binary"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read(file(content))


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(file, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit of 2 "):
        read(file(CLEAN))


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_read_back_exactly(file, seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(8, 30), rng.integers(2, 6)
    values = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-30, 30, (rows, columns))
    values[:, 0] = np.cumsum(rng.uniform(0.1, 1, rows))
    values[:, 1:][rng.random((rows, columns - 1)) < 0.15] = NAN
    delimiter = rng.choice([",", ";", "\t", " "])
    decimal = "." if delimiter == "," else rng.choice([".", ","])
    empty = "NaN" if delimiter == " " else rng.choice(["", "NaN"])
    lines = [
        delimiter.join(empty if np.isnan(x) else repr(x).replace(".", decimal) for x in row) for row in values.tolist()
    ]
    above = [["Cart on a track"], [str(rows)], ["# remark"], [delimiter.join("abcde"[:columns])]]
    lines = [line for part in above if rng.random() < 0.5 for line in part] + lines
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
    path = file(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    got = read_recordings(Data(path=path, time=0, q=list(range(1, columns)))).recordings
    kept = values[~np.isnan(values[:, 1:]).all(axis=1)]
    assert_array_equal(np.column_stack([got.t, got.observed[:, : columns - 1]]), kept)


def test_spaces_in_labels_do_not_split_a_tab_separated_file(file):
    [table] = read_tables(file("run\tt\tx\nRun 1\t0\t\nRun 1\t1\t5\nRun 2\t0\t6\n"), Data())
    assert table.fields[0].cells.tolist() == ["Run 1", "Run 1", "Run 2"]
