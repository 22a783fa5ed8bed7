"""Turns the messages of one partition into deliveries. A message is read whole, or rejected whole."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from connectors import limits
from connectors.errors import InputError
from connectors.formats import msgpack
from connectors.formats.arrivals import AdjacencyParser, open_text
from connectors.formats.json import JsonParser, open_json
from connectors.formats.parser import Collector, LineParser, ParserState, Sample
from connectors.formats.scanner import first_bytes
from connectors.formats.table import TableParser
from connectors.options import ReadOptions

_JSON, _MSGPACK, _TEXT, _FRAMED, _EMPTY = b"jmtfe"
_KIND_OF_FORMAT = {
    "json": _JSON,
    "debezium": _JSON,
    "msgpack": _MSGPACK,
    "packed": _MSGPACK,
    "text": _TEXT,
    "csv": _TEXT,
}
_CONFLUENT_FRAME_BYTES = 5


def check_message_format(options: ReadOptions) -> None:
    if options.format != "auto" and options.format not in _KIND_OF_FORMAT:
        raise InputError(f"--format {options.format} is for files; publish such a file with edgegauge send")


class MessageDecoder:
    def __init__(self, out: Collector, state: dict[str, Any] | None = None) -> None:
        state = state or {"json": open_json().state, "table": None, "text_lead": 0}
        self._out = out
        self._json = JsonParser(out, state["json"])
        self._msgpack = msgpack.MsgpackParser(out, {})
        self._table = _text_parser(out, state["table"]) if state["table"] else None
        # Any two words make an edge of text, so text counts only where it outnumbers the other formats.
        self._text_lead: int = state["text_lead"]
        self._kinds = _kinds_by_first_byte(out.options)

    def state(self) -> dict[str, Any]:
        table = self._table.state() if self._table else None
        return {"json": self._json.state(), "table": table, "text_lead": self._text_lead}

    def decode(self, messages: list[bytes], places: list[int]) -> None:
        """A message with no value, which is None, is a tombstone and holds no event."""
        kinds = bytearray(first_bytes(messages).translate(self._kinds))
        self._text_lead += 2 * kinds.count(_TEXT) + kinds.count(_EMPTY) - len(kinds)
        if max(map(len, filter(None, messages)), default=0) > limits.RECORD_BYTES:
            for index, message in enumerate(messages):
                if message and len(message) > limits.RECORD_BYTES:
                    kinds[index] = ord("x")
        for run in re.finditer(rb"j+|m+|t+|f+|x+", kinds):
            some, their_places = messages[run.start() : run.end()], places[run.start() : run.end()]
            for index, reason in self._parse(kinds[run.start()], some, their_places):
                self._out.reject(their_places[index], reason, some[index], offset=their_places[index] - 1)

    def _parse(self, kind: int, messages: list[bytes], places: list[int]) -> Iterable[tuple[int, str]]:
        if kind == _JSON:
            return self._json.parse_messages(messages, places)
        if kind == _MSGPACK:
            return self._msgpack.parse_messages(messages, places)
        if kind == _FRAMED:
            return self._parse_framed(messages, places)
        if kind != _TEXT:
            return _all_bad(messages, "the message is longer than the limit of 16 MiB")
        if self._out.options.format == "auto" and self._text_lead <= 0:
            return _all_bad(messages, "the message is not JSON or msgpack, as most here are; see --format")
        if not self._table:
            options = self._out.options
            sample = Sample("", b"\n".join(messages[:200])[: 64 << 10], final=True)
            try:
                self._table = _text_parser(self._out, open_text(sample, _without_guessing(options)).state)
            except InputError as error:
                return _all_bad(messages, str(error).partition(": ")[2])
        return self._table.parse_messages(messages, places)

    def _parse_framed(self, messages: list[bytes], places: list[int]) -> Iterable[tuple[int, str]]:
        bodies = [message[_CONFLUENT_FRAME_BYTES:] for message in messages]
        starts = first_bytes(bodies)
        bodies = [body if start in b"{[" else b"?" for body, start in zip(bodies, starts, strict=True)]
        not_json = (
            "the message is framed for a schema registry, but is not JSON; Avro and Protobuf are not read"
        )
        for index, reason in self._json.parse_messages(bodies, places):
            yield index, reason if starts[index] in b"{[" else not_json


def _text_parser(out: Collector, state: ParserState) -> LineParser:
    return (AdjacencyParser if state["parser"] == AdjacencyParser.name else TableParser)(out, state)


def _without_guessing(options: ReadOptions) -> ReadOptions:
    """A topic has no first row. It has a header only if the user says so, or names columns."""
    named = any(not column.isdigit() for column in options.columns.values())
    return options if options.header or named else replace(options, header=False)


def _all_bad(messages: list[bytes], reason: str) -> list[tuple[int, str]]:
    return [(index, reason) for index in range(len(messages))]


def _kinds_by_first_byte(options: ReadOptions) -> bytes:
    kinds = bytearray([_KIND_OF_FORMAT.get(options.format, _TEXT)]) * 256
    if options.format == "auto":
        kinds[ord("{")] = kinds[ord("[")] = _JSON
        for byte in msgpack.STARTS:
            kinds[byte] = _MSGPACK
    if kinds[ord("{")] == _JSON:
        kinds[0] = _FRAMED
    kinds[ord(" ")] = _EMPTY
    return bytes(kinds)
