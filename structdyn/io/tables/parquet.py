"""Parquet files."""

from dataclasses import replace
from pathlib import Path

from structdyn.core.config.data import Data
from structdyn.io.tables.arrays import chosen_variables, from_frame
from structdyn.io.tables.extras import library
from structdyn.io.tables.header import unit_in
from structdyn.io.tables.limits import Budget, check_shape
from structdyn.io.tables.table import Table


def read_parquet(source: str, path: Path, data: Data) -> Table:
    parquet = library("pyarrow.parquet", source, "a Parquet file")
    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        names = chosen_variables(source, file.schema_arrow.names, data)
        metadata, budget = file.metadata, Budget(source)
        check_shape(source, metadata.num_rows, len(names))
        texts = []
        for i, column in enumerate(file.schema):
            if column.path in names or column.path.partition(".")[0] in names:
                # A column that repeats one value takes next to no room until it is decoded.
                for group in range(metadata.num_row_groups):
                    chunk = metadata.row_group(group).column(i)
                    budget.spend(max(chunk.total_uncompressed_size, chunk.num_values * max(column.length, 8)))
                texts += [column.path] * (column.physical_type == "BYTE_ARRAY")
        # As dictionaries, texts that repeat are held once.
        file = parquet.ParquetFile(stream, read_dictionary=texts, page_checksum_verification=True)
        table = from_frame(source, file.read(names, use_pandas_metadata=True).flatten().to_pandas())
        described = {own.name: _texts(own.metadata) for own in file.schema_arrow}
        table.settings = [f"{key} = {value}" for key, value in _texts(file.schema_arrow.metadata).items()]
    units = {name: unit_in(own.get("unit") or own.get("units", "")) for name, own in described.items()}
    return replace(table, fields=[replace(own, unit=units.get(own.name, "")) for own in table.fields])


def _texts(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in (metadata or {}).items()}
