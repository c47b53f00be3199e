"""Parquet, as the rows that the same table would have in a CSV file: the headings are row 1."""

from typing import Any

from msrm.tables.cells.grid import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, Cell, Grid, Row, as_cell, require_at_most
from msrm.tables.errors import FileError

PARQUET = b"PAR1"
_UNNAMED = "__index_level_"


def read_parquet(body: bytes) -> Grid:
    import pyarrow  # A fifth of a second, and 50 MB, that no other file need pay.
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pyarrow.BufferReader(body))
        about, schema = file.metadata, file.schema_arrow
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        height = sum(group.num_rows for group in groups)
        require_at_most(height, MAX_ROWS, "rows")
        require_at_most(height * about.num_columns, MAX_CELLS, "cells")
        require_at_most(sum(group.total_byte_size for group in groups), MAX_UNPACKED_BYTES, "bytes once unpacked")
        if nested := [field.name for field in schema if pyarrow.types.is_nested(field.type)]:
            message = f"The column {nested[0]!r} holds lists or records. Save the table with one value in each cell."
            raise FileError("", "unsupported_file", message)
        # As dictionaries, so that a long text which every row repeats is unpacked once.
        table = ParquetFile(pyarrow.BufferReader(body), read_dictionary=schema.names).read(use_threads=False)
        # pandas stores its index last, and under a name of its own if it had none.
        pandas = schema.pandas_metadata or {}
        index = [name for name in pandas.get("index_columns", ()) if isinstance(name, str)]
        if any(str(each.get("numpy_type")).startswith("period") for each in pandas.get("columns", ())):
            message = "The file holds pandas's periods, which are stored as bare counts. Save them by to_timestamp()."
            raise FileError("", "unsupported_file", message)
        order = sorted(range(len(schema)), key=lambda at: schema.names[at] not in index)
        # Beside dates or names, unnamed numbers are those that the rows had before a filter or a sort.
        if not all(pyarrow.types.is_integer(each) or pyarrow.types.is_floating(each) for each in schema.types):
            order = [
                at
                for at in order
                if not (schema.names[at].startswith(_UNNAMED) and pyarrow.types.is_integer(schema.types[at]))
            ]
        columns = [[cell for chunk in table.column(at).chunks for cell in _cells(chunk)] for at in order]
        names = [as_cell("" if schema.names[at].startswith(_UNNAMED) else schema.names[at]) for at in order]
    except FileError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, TypeError, AttributeError) as error:
        raise FileError("", "unreadable_file", "The Parquet file is damaged or encrypted. Save it again.") from error
    rows = [Row(number, cells) for number, cells in enumerate(zip(*columns, strict=True), 2)]
    return Grid([Row(1, names), *rows] if rows else [], header=1)


def _cells(array: Any) -> list[Cell]:
    from pyarrow import timestamp, types

    if types.is_dictionary(array.type):
        words = _cells(array.dictionary)
        return ["" if at is None else words[at] for at in array.indices.to_pylist()]
    if types.is_timestamp(array.type):
        array = array.cast(timestamp("us", array.type.tz), safe=False)
    if types.is_floating(array.type):
        return [value if value == value else "" for value in array.to_numpy(zero_copy_only=False).tolist()]
    return list(map(as_cell, array.to_pylist()))
