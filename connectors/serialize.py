"""Records as bytes."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgpack
import msgspec


def serialize(record: Mapping[str, Any], form: str) -> bytes:
    """`form` is json or msgpack."""
    encode = msgpack.packb if form == "msgpack" else msgspec.json.encode
    try:
        return bytes(encode(record))
    except UnicodeEncodeError:
        return bytes(encode(_valid_text(record)))


def as_stream(records: Iterable[Mapping[str, Any]], form: str) -> bytes:
    """JSON Lines, or msgpack values end to end."""
    end = b"" if form == "msgpack" else b"\n"
    return b"".join(serialize(record, form) + end for record in records)


def _valid_text(value: Any) -> Any:
    """File names need not be UTF-8."""
    if isinstance(value, Mapping):
        return {_valid_text(key): _valid_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_valid_text(item) for item in value]
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
