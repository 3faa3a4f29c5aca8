"""The cells of workbooks, row by row: .xlsx, .xls and .ods. `workbook` makes tables of them."""

import datetime
import functools
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from structdyn.errors import InputError
from structdyn.io.tables.extras import library
from structdyn.io.tables.limits import check_cells, check_shape

Rows = Iterator[tuple[int, Sequence[Any]]]  # each with its number from 1; empty ones may be left out

_SHEET_ROWS = 2**20  # Excel's own limit
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text")
)


@dataclass(frozen=True)
class Sheet:
    title: str
    rows: Callable[[], Rows]


def xlsx_sheets(source: str, file: IO[bytes], notes: list[str]) -> list[Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
        for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if count > _SHEET_ROWS:
                raise InputError(f"{source} has more rows than Excel allows. Save it again, or as CSV.")
            yield count, row

    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.bin" in archive.namelist():
            raise InputError(f"{source} is a binary workbook (.xlsb). Save it as .xlsx or CSV.")
        parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if any(_UNCALCULATED.search(archive.read(name)) for name in parts):
            notes.append("some formulas have no stored result and count as empty; save the file from Excel")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return [Sheet(sheet.title, functools.partial(rows, sheet)) for sheet in book.worksheets]


def xls_sheets(source: str, file: IO[bytes], notes: list[str]) -> list[Sheet]:
    xlrd = library("xlrd", source, "an old (.xls) workbook")
    try:
        options = {"formatting_info": True, "ragged_rows": True, "on_demand": True, "logfile": io.StringIO()}
        book = xlrd.open_workbook(file_contents=file.read(), **options)
    except xlrd.XLRDError as error:
        if not re.search("encrypted|find workbook", str(error)):
            raise
        raise InputError(
            f"{source} is protected by a password, or is no workbook. Save it as plain .xlsx or CSV."
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if re.search(r"\[[hms]+\]", book.format_map[book.xf_list[cell.xf_index].format_key].format_str, re.I):
                return datetime.timedelta(days=cell.value)  # a format such as [h]:mm shows a duration
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else _plain(cell.value)

    def rows(index: int) -> Rows:
        return enumerate(([*map(value, row)] for row in book.sheet_by_index(index).get_rows()), 1)

    return [Sheet(title, functools.partial(rows, i)) for i, title in enumerate(book.sheet_names())]


def ods_sheets(source: str, file: IO[bytes], notes: list[str]) -> list[Sheet]:
    """Streamed, because ODS stores a run of equal cells as a count, which libraries expand before any check."""
    sheets = []
    with zipfile.ZipFile(file) as archive:
        if "META-INF/manifest.xml" in archive.namelist() and b"encryption-data" in archive.read(
            "META-INF/manifest.xml"
        ):
            raise InputError(f"{source} is protected by a password. Save it without one.")
        runs: list[tuple[int, int, list[Any]]] = []  # a row's number, how often it repeats, and its cells
        number, held = 1, 0
        for _, element in iterparse(archive.open("content.xml")):
            if element.tag == f"{_TABLE}table-row":
                count = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                if cells := _ods_cells(source, element):
                    held += len(cells)
                    check_shape(source, number + count - 1, len(cells))
                    check_cells(source, held)
                    runs.append((number, count, cells))
                number += count
                element.clear()
            elif element.tag == f"{_TABLE}table":
                sheets.append(Sheet(element.get(f"{_TABLE}name", ""), functools.partial(_repeated, runs)))
                runs, number = [], 1
    return sheets


def _repeated(runs: list[tuple[int, int, list[Any]]]) -> Rows:
    return itertools.chain.from_iterable(enumerate(itertools.repeat(cells, count), n) for n, count, cells in runs)


def _ods_cells(source: str, row: Element) -> list[Any]:
    cells: list[Any] = []
    empty = 0
    for cell in row:
        count, value = int(cell.get(f"{_TABLE}number-columns-repeated", 1)), _ods_value(cell)
        if value is None:
            empty += count
        else:
            check_shape(source, 1, len(cells) + empty + count)
            cells += [None] * empty + [value] * count
            empty = 0
    return cells


def _ods_value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    # A formula that failed keeps the value 0, and shows its error as the text.
    failed = any(name.endswith("}value-type") and value == "error" for name, value in cell.items())
    if kind in ("float", "percentage", "currency") and not failed:
        return _plain(float(cell.attrib[f"{_OFFICE}value"]))
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "time":
        return _clock_time(cell.attrib[f"{_OFFICE}time-value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    return " ".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p")) or None


def _clock_time(duration: str) -> str:
    """PT10H05M01.5S as 10:05:01.5."""
    match = re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", duration)
    return ":".join(match.groups()) if match else duration


def _plain(value: Any) -> Any:
    """Whole numbers without a decimal point, as .xlsx gives them: a channel called 1 is not called 1.0."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
