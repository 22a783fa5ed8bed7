"""Vertex-arrival streams: each record is a vertex, and then its earlier neighbours.

A record becomes one event for each neighbour, or a self-loop if it has none.
"""

import re
from typing import Any

import msgspec

from connectors.errors import printable
from connectors.formats import names
from connectors.formats.adjacency_scanner import AdjacencyScanner
from connectors.formats.columns import add_columns
from connectors.formats.delimited import open_delimited
from connectors.formats.parser import Collector, LineParser, Opening, ParserState, Sample
from connectors.options import ReadOptions

_KEYS = [
    *names.EVENT_KEYS,
    *((u, v) for u in ("vertex", "node", "id", "u") for v in ("neighbours", "neighbors")),
]
_HEADER = re.compile(rb'(?i)"?(?:vertex|node|id|u)\W+(?:neighbou?r|adjacen)')
_SHAPE = 'an array such as ["c", "a", "b"], or {"u": "c", "v": ["a", "b"]}'


def open_text(sample: Sample, options: ReadOptions) -> Opening:
    """A table of edges, or lists of neighbours. Named endpoints mean a row for each edge in any stream."""
    if not options.arrivals or "u" in options.columns:
        return open_delimited(sample, options)
    for line, text, end in sample.lines():
        if text and not text.startswith((b"#", b"%")):
            if options.header is not False and names.endpoint_columns(
                re.split(r"[\s,;]+", text.decode("latin-1"))
            ):
                return open_delimited(sample, options)
            if options.header or (options.header is None and _HEADER.match(text)):
                return Opening({"parser": AdjacencyParser.name, "line": line}, end)
            break
    return Opening({"parser": AdjacencyParser.name, "line": 0})


class AdjacencyParser(LineParser):
    name = "adjacency"

    def __init__(self, out: Collector, state: ParserState) -> None:
        self._out, self._scanner = out, AdjacencyScanner(out.rows)
        self._scanner.line = state["line"]

    def state(self) -> ParserState:
        return {"parser": self.name, "line": self._scanner.line}


def add_arrivals(out: Collector, record: bytes, place: int) -> str | None:
    """Adds all the JSON records in it or none. Returns what is wrong, if anything."""
    rows, before = out.rows, out.rows.count
    try:
        values = msgspec.json.Decoder().decode_lines(
            record.removeprefix(b"\xef\xbb\xbf").replace(b"\n", b" ")
        )
    except (ValueError, RecursionError):
        return rows.fault
    if (
        len(values) == 1
        and isinstance(values[0], list)
        and values[0]
        and isinstance(values[0][0], dict | list)
    ):
        values = values[0]
    for value in values:
        if fault := _add(out, value, place):
            rows.truncate(before)
            return fault
    return None


def _add(out: Collector, value: Any, place: int) -> str | None:
    columns, rest = out.options.columns, {}
    if isinstance(value, dict):
        pairs = [(columns["u"], columns["v"])] if "u" in columns else _KEYS
        if not (pair := next((pair for pair in pairs if pair[0] in value and pair[1] in value), None)):
            return f"the record has {printable(', '.join(value), 120)}; an arrival is {_SHAPE}"
        vertex, neighbours, rest = value[pair[0]], value[pair[1]], value
    elif isinstance(value, list) and value:
        vertex, neighbours = value[0], value[1] if len(value) == 2 else value[1:]
    else:
        return f"an arrival is {_SHAPE}"
    listed = neighbours if isinstance(neighbours, list) else [neighbours]
    others = [each for each in listed if each not in (None, "") and str(each) != str(vertex)] or [None]
    shared = [rest.get(columns.get(role, role)) for role in ("weight", "time", "op")]
    filled = [
        [vertex] * len(others),
        others,
        *(None if each is None else [each] * len(others) for each in shared),
    ]
    return out.rows.fault if add_columns(out.rows, filled, 0, place) < len(others) else None
