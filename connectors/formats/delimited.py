"""Plain tables: SNAP-style text, CSV, TSV, and whatever spreadsheets make of them."""

from collections.abc import Sequence
from itertools import pairwise

from connectors.errors import printable
from connectors.formats import names
from connectors.formats.header import find_header
from connectors.formats.layout import ANY_WIDTH, Layout, role_columns
from connectors.formats.parser import Opening, Sample
from connectors.formats.separator import Row, Table, split_sample
from connectors.formats.table import table_state
from connectors.options import ReadOptions, position_in


def open_delimited(sample: Sample, options: ReadOptions) -> Opening:
    table = split_sample(sample, options)
    header = find_header(sample, table, options)
    body = [row for row in table.rows if not header or row.line > header.line]
    found = choose_columns(header.cells if header else [], options, _first_column(table, header))
    u, v = found["u"], found["v"]
    integer_rows = [row for row in body if row.has_integers(u, v)]
    columns = role_columns(found, options)
    by_position = any(position_in(column) is not None for column in options.columns.values())
    given = [found[role] for role in ("u", "v", "op", *options.columns) if role in found]
    layout = Layout(
        separator=table.separator,
        columns=columns,
        needed=max(given) + 1,
        width=ANY_WIDTH if by_position else _width(sample, table, header, integer_rows),
        header=[header.raw[end] for end in (u, v)] if header and max(u, v) < len(header.raw) else (b"", b""),
        integer_ids=bool(body) and sum(row.has_integers(u) for row in body) >= 0.9 * len(body),
    )
    notices = _doubts(header, body) if (u, v) == (0, 1) and "u" not in options.columns else ()
    if header and header.line:
        return Opening(table_state(layout, header.last_line), header.end, notices)
    return Opening(table_state(layout, table.first_line), table.start, notices)


def choose_columns(header: Sequence[str], options: ReadOptions, first: int = 0) -> dict[str, int]:
    """Each role's column: as --columns says, else as the header names it, else the first two."""
    given = {}
    for role, column in options.columns.items():
        index = position_in(column)
        index = names.column_named(header, column) if index is None else index
        if index is not None:
            given[role] = index
    if len(header) > first + 2 and names.is_index(header[first]):
        first += 1
    free = [index for index in range(first, first + 5) if index not in given.values()]
    ends = dict(zip("uv", names.endpoint_columns(header, weak=True) or free, strict=False)) | given
    return {role: at for role, at in names.other_columns(header).items() if at not in ends.values()} | ends


def _first_column(table: Table, header: Row | None) -> int:
    """A spreadsheet's table may start to the right of column A."""
    rows = [row for row in table.rows if row.cells and (not header or row.line >= header.line)]
    first = min((next(at for at, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return first if table.usual_width >= first + 2 else 0


def _width(sample: Sample, table: Table, header: Row | None, integer_rows: Sequence[Row]) -> int:
    if header:
        return len(header.cells)
    widths = {row.width for row in integer_rows}
    if len(widths) > 2 and max(widths) > 4:
        longest = max(integer_rows, key=lambda row: row.width)
        raise sample.error(
            longest.line,
            "the rows differ in length, like an adjacency list; pass --format metis if it is one, "
            "or --columns u=1,v=2 to read two columns",
        )
    return max([table.usual_width, *widths])


def _doubts(header: Row | None, body: Sequence[Row]) -> tuple[tuple[str, str], ...]:
    if not header or header.width < 3 or len(body) < 3 or names.endpoint_columns(header.cells, weak=True):
        return ()
    if not all(row.cell(0).isdecimal() and len(row.cell(0)) < 20 for row in body):
        return ()
    if any(int(after.cell(0)) != int(before.cell(0)) + 1 for before, after in pairwise(body)):
        return ()
    text = (
        f"the column {printable(header.cell(0))} counts the rows, but is read as an endpoint; see --columns"
    )
    return (("row-counter", text),)
