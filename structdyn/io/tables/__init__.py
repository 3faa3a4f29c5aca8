"""Files and in-memory data as tables of named columns. Knows nothing of what the columns mean."""

from structdyn.io.tables.sources import find_files, read_tables
from structdyn.io.tables.table import Table
from structdyn.io.tables.write import write_csv

__all__ = ["Table", "find_files", "read_tables", "write_csv"]
