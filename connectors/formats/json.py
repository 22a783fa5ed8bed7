"""JSON events: JSON Lines, arrays of any length, and Debezium's change events."""

import re
from contextlib import suppress
from typing import Any

import msgspec

from connectors.errors import InputError, printable
from connectors.formats import names
from connectors.formats.arrivals import add_arrivals
from connectors.formats.debezium import Changes, envelope_in
from connectors.formats.json_scanner import JsonScanner
from connectors.formats.layout import ANY_WIDTH
from connectors.formats.parser import Collector, LineParser, NeedMoreError, Opening, ParserState, Sample
from connectors.options import ReadOptions, position_in

# Ids may start with a bracket too: {GUID}, or [IPv6]:port.
_START = re.compile(
    rb'(?:\xef\xbb\xbf)?\s*(?:\{(?![0-9A-Fa-f-]{32,36}\})|\[\s*(?:[\[{\]"]|-?\d[\d.eE+]*\s*[,\]]))'
)
_UNDECIDED = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\[\s*[-\d.eE+]*\s*)?")
_Paths = list[tuple[bytes, ...]]


def is_json(sample: Sample) -> bool:
    if _UNDECIDED.fullmatch(sample.data) and not sample.final:
        raise NeedMoreError
    lines = [line for line in sample.data.splitlines()[:20] if line.strip()]
    return bool(_START.match(sample.data)) or 2 * sum(bool(_START.match(line)) for line in lines) >= max(
        len(lines), 1
    )


def open_json(sample: Sample | None = None, options: ReadOptions | None = None) -> Opening:
    return Opening({"parser": JsonParser.name, "line": 0, "array_line": 0, "changes": {}})


class JsonParser(LineParser):
    name = "json"
    _scanner: JsonScanner

    def __init__(self, out: Collector, state: ParserState) -> None:
        self._out, self._changes = out, Changes(out, **state["changes"])
        options, columns = out.options, out.options.columns
        pairs = [(columns["u"], columns["v"])] if "u" in columns else [*names.EVENT_KEYS, ("1", "2")]
        spellings = {"weight": ["weight"], "time": ["time"], "op": ["op"]}
        spellings |= {role: [column] for role, column in columns.items() if role in spellings}
        others = [
            [path for column in spelled for path in _paths(column)] if role in options.roles else []
            for role, spelled in spellings.items()
        ]
        by_position = any(position_in(column) is not None for column in columns.values())
        most_items = ANY_WIDTH if by_position else 2 if options.arrivals else 3
        try:
            self._scanner = JsonScanner(
                out.rows, [(_paths(u), _paths(v)) for u, v in pairs], others, most_items
            )
        except ValueError as error:
            raise InputError(f"cannot use --columns: {error}") from error
        self._scanner.line, self._scanner.array_line = state["line"], state["array_line"]

    def salvage(self, record: bytes, place: int) -> str | None:
        fault, options = self._out.rows.fault, self._out.options
        if options.arrivals:
            return add_arrivals(self._out, record, place)
        if not self._scanner.lacks_endpoints:
            return fault
        values: list[Any] = []
        with suppress(ValueError, RecursionError):
            values = msgspec.json.Decoder().decode_lines(record.removeprefix(b"\xef\xbb\xbf"))
        if len(values) == 1 and isinstance(values[0], list) and values[0] and isinstance(values[0][0], dict):
            values = values[0]
        if options.format in ("auto", "debezium") and values:
            envelopes = [envelope_in(value) for value in values]
            if all(envelope or (envelope == {} and self._changes.expected) for envelope in envelopes):
                return self._changes.add([envelope for envelope in envelopes if envelope], place)
        columns = options.columns
        wanted = (
            f"{columns['u']!r} and {columns['v']!r}"
            if "u" in columns
            else "u and v, src and dst, source and target, or from and to"
        )
        if len(values) == 1 and isinstance(values[0], dict):
            keys = printable(", ".join(values[0]), 120)
            return f"an event needs {wanted}, and this has {keys}; name the fields with --columns u=..,v=.."
        return f"an event needs {wanted}, or an array of two ids"

    def state(self) -> ParserState:
        lines = {"line": self._scanner.line, "array_line": self._scanner.array_line}
        return {"parser": self.name, **lines, "changes": self._changes.state()}

    def finish(self, place: int) -> None:
        if line := self._scanner.array_line:
            self._out.reject(
                place, "the JSON array is never closed; the file may be cut short", b"", line=line
            )

    def refuse_long_record(self, data: bytes, place: int) -> None:
        super().refuse_long_record(data, place)
        if self._scanner.array_line == self._scanner.line:
            self._scanner.array_line = 0


def _paths(column: str) -> _Paths:
    """A dot may step into an object, or be part of a key."""
    name = column.encode(errors="surrogateescape").lower()
    return list({(name,): None, tuple(name.split(b".")): None})
