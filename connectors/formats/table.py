"""The body of every row-an-edge text format: plain tables, Matrix Market, DIMACS and KONECT."""

from dataclasses import asdict

from connectors.formats.layout import Layout
from connectors.formats.parser import Collector, LineParser, ParserState, check_count
from connectors.formats.table_scanner import TableScanner


def table_state(
    layout: Layout, line: int, vertices: int | None = None, rows: int | None = None, halved: bool = False
) -> ParserState:
    """`vertices` and `rows` are a header's promises. With `halved`, half of the rows are enough too."""
    promises = {"vertices": vertices, "rows": rows, "halved": halved}
    return {"parser": TableParser.name, "layout": asdict(layout), "line": line, "entries": 0, **promises}


class TableParser(LineParser):
    name = "table"
    _scanner: TableScanner

    def __init__(self, out: Collector, state: ParserState) -> None:
        self._out, self._state = out, state
        self._scanner = TableScanner(out.rows, Layout(**state["layout"]))
        self._scanner.line, self._scanner.entries = state["line"], state["entries"]
        out.declared_vertices = state["vertices"]

    def state(self) -> ParserState:
        return self._state | {"line": self._scanner.line, "entries": self._scanner.entries}

    def finish(self, place: int) -> None:
        declared, found = self._state["rows"], self._scanner.entries
        if declared is not None and not (self._state["halved"] and 2 * found == declared):
            check_count(self._out, place, "edges", declared, found, line=self._scanner.line)
