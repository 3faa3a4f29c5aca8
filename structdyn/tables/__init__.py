"""Files and in-memory data as tables of named columns. Knows nothing of what the columns mean."""

from structdyn.tables.sources import find_files, read_tables
from structdyn.tables.table import Table
from structdyn.tables.write import write_csv

__all__ = ["Table", "find_files", "read_tables", "write_csv"]
