"""Parquet files, through pyarrow, which is an extra."""

from collections.abc import Iterator
from typing import IO, Any

from connectors import limits
from connectors.delivery import Cursor, Delivery, Position
from connectors.errors import InputError, printable
from connectors.formats import names
from connectors.formats.columns import add_columns, as_column
from connectors.formats.delimited import choose_columns
from connectors.formats.parser import Collector
from connectors.options import ROLES, ReadOptions, position_in

MAGIC = b"PAR1"
_BATCH_ROWS = 32_768


def read_parquet(name: str, file: IO[bytes], options: ReadOptions, cursor: Cursor) -> Iterator[Delivery]:
    """Reads on from `cursor["row"]`, and passes the rest of the cursor along."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{name}: Parquet needs an extra; in edgegauge's folder, run: pip install '.[parquet]'"
        ) from None
    try:
        reader = pyarrow.parquet.ParquetFile(file, buffer_size=limits.CHUNK_BYTES, pre_buffer=False)
        yield from _deliveries(reader, Collector(name, options), cursor)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name}: the Parquet file cannot be read: {str(error).splitlines()[0]}") from error


def _deliveries(reader: Any, out: Collector, cursor: Cursor) -> Iterator[Delivery]:
    chosen = _choose(reader, out)
    first = 0
    for group in range(reader.num_row_groups):
        metadata = reader.metadata.row_group(group)
        if first + metadata.num_rows <= cursor["row"]:
            first += metadata.num_rows
            continue
        for column in map(metadata.column, range(metadata.num_columns)):
            if (
                column.path_in_schema in chosen.values()
                and column.total_uncompressed_size > limits.PARQUET_COLUMN_BYTES
            ):
                raise InputError(f"{out.name}, row group {group}: a column is larger than the limit of 1 GiB")
        for batch in reader.iter_batches(_BATCH_ROWS, [group], list(chosen.values()), use_threads=False):
            columns = [_values(batch, chosen[role]) if role in chosen else None for role in ROLES]
            row = max(cursor["row"] - first, 0)
            while row < batch.num_rows:
                while (
                    not out.is_full
                    and (row := add_columns(out.rows, columns, row, first + 1, 1)) < batch.num_rows
                ):
                    record = ",".join(str(column[row]) for column in columns if column is not None).encode()
                    row += 1
                    out.reject(first + row, out.rows.fault, record, row=first + row)
                end = Position(cursor | {"row": first + row}, first + row)
                yield out.deliver(end, lambda place: cursor | {"row": place - 1})
            first += batch.num_rows


def _choose(reader: Any, out: Collector) -> dict[str, str]:
    header = [reader.schema.column(index).path for index in range(len(reader.schema))]
    found = choose_columns(header, out.options)
    listed = printable(", ".join(header), 200)
    for role, column in out.options.columns.items():
        if position_in(column) is None and names.column_named(header, column) is None:
            raise InputError(f"{out.name}: no column is named {column!r} for {role}; it has {listed}")
    if max(found.values()) >= len(header):
        raise InputError(f"{out.name}: it has too few columns: {listed}")
    return {role: header[at] for role, at in found.items() if role in out.options.roles}


def _values(batch: Any, path: str) -> Any:
    import pyarrow

    if path in batch.schema.names:
        column = batch.column(path)
    else:
        top, *inner = path.split(".")
        column = batch.column(top)
        while inner and pyarrow.types.is_struct(column.type):
            column = column.flatten()[column.type.get_field_index(inner.pop(0))]
    kind, types = column.type, pyarrow.types
    if types.is_timestamp(kind):
        column = column.cast(pyarrow.timestamp(kind.unit)).cast(pyarrow.string())
    elif types.is_date(kind) or types.is_decimal(kind):
        column = column.cast(pyarrow.string())
    elif isinstance(kind, pyarrow.BaseExtensionType):  # such as a UUID
        return [None if value is None else str(value) for value in column.to_pylist()]
    # Integers with nulls must not pass through floats.
    exact = types.is_integer(kind) and column.null_count
    return as_column(column.to_pylist() if exact else column.to_numpy(zero_copy_only=False))
