"""`structdyn follow`: answers each row of a CSV stream at once."""

import csv
import io
import os
import sys
from collections.abc import Iterator

from structdyn.errors import InputError
from structdyn.io.tables.names import clean, escape
from structdyn.running.model import load


def follow(run: str, level: float) -> None:
    model = load(run)
    follower, writer = model.follower(level), csv.writer(sys.stdout, lineterminator="\n")
    lines, names, titled = _lines(), list[str](), False
    for _, header in lines:
        delimiter = next((mark for mark in "\t;," if mark in header), " ")
        names = [clean(cell) for cell in _cells(header, delimiter)]
        follower._check(names)
        break
    try:
        for number, line in lines:
            try:
                if len(cells := _cells(line, delimiter)) != len(names):
                    raise InputError(f"It has {len(cells)} cells, and the header has {len(names)}.")
                found = follower.update(
                    dict(zip(names, (cell.replace(",", ".") if delimiter != "," else cell for cell in cells)))
                )
            except (InputError, csv.Error) as error:
                print(f"line {number} was skipped: {error}", file=sys.stderr, flush=True)
                continue
            time, *band, alarm = found.values()
            writer.writerows(
                [map(escape, found)] * (not titled) + [[time, *(f"{own:.9g}" for own in band), escape(alarm)]]
            )
            sys.stdout.flush()
            titled = True
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _lines() -> Iterator[tuple[int, str]]:
    """With their numbers, and without empty ones and comments."""
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="replace", newline=None)
    lines = ((number, line.rstrip("\r\n")) for number, line in enumerate(sys.stdin, 1))
    return ((number, line) for number, line in lines if line.strip() and not line.startswith("#"))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
