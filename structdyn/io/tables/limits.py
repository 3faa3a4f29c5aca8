"""Limits on size. Each is checked before the memory that it guards is taken."""

import zipfile

from structdyn.errors import InputError

MAX_BYTES = 2**30  # of a file, and of what a compressed one unpacks to
MAX_ROWS = 20_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 100_000_000

ADVICE = "Thin the recording, or export only the columns that you need."


def check_bytes(source: str, size: int, verb: str = "holds") -> None:
    if size > MAX_BYTES:
        raise InputError(f"{source} {verb} more than the limit of {MAX_BYTES:,} bytes. {ADVICE}")


def check_shape(source: str, rows: int, columns: int) -> None:
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise InputError(f"{source} has more than the limit of {limit:,} {what}. {ADVICE}")
    check_cells(source, rows * columns)


def check_cells(source: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{source} has more than the limit of {MAX_CELLS:,} cells. {ADVICE}")


class Budget:
    """Counts the bytes of a file that is unpacked piece by piece."""

    def __init__(self, source: str) -> None:
        self.source, self.spent = source, 0

    def spend(self, size: int) -> None:
        self.spent += size
        check_bytes(self.source, self.spent, "unpacks to")


def check_archive(source: str, archive: zipfile.ZipFile) -> None:
    # The declared sizes can be trusted: zipfile never yields more than a member declares.
    check_bytes(source, sum(member.file_size for member in archive.infolist()), "unpacks to")
