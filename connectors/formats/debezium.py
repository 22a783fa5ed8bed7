"""Debezium change events, which make a table of links a dynamic stream."""

from typing import Any

from connectors.errors import printable
from connectors.formats import names
from connectors.formats.columns import add_columns
from connectors.formats.delimited import choose_columns
from connectors.formats.parser import Collector
from connectors.options import position_in

_IMAGES = {"c": ["after"], "r": ["after"], "d": ["before"], "u": ["before", "after"], "m": []}
_PARTIAL = (
    "the change lacks the row's old endpoints; set REPLICA IDENTITY FULL on the table "
    "(on MySQL, binlog_row_image=FULL)"
)


class _BadChangeError(Exception):
    pass


def envelope_in(value: Any) -> dict[str, Any] | None:
    """The change; an empty one for the tombstone that follows a delete; None for anything else."""
    if isinstance(value, dict) and "payload" in value and "op" not in value:
        value = value["payload"]
    if value is None:
        return {}
    is_change = isinstance(value, dict) and isinstance(value.get("op"), str)
    return value if is_change and value.keys() & {"before", "after", "source", "message"} else None


class Changes:
    def __init__(self, out: Collector, seen: bool = False, full_images: bool = False) -> None:
        self._out, self._seen, self._full_images = out, seen, full_images

    @property
    def expected(self) -> bool:
        return self._seen or self._out.options.format == "debezium"

    def state(self) -> dict[str, bool]:
        return {"seen": self._seen, "full_images": self._full_images}

    def add(self, envelopes: list[dict[str, Any]], place: int) -> str | None:
        """Adds all of them or none. Returns what is wrong, if anything."""
        self._seen = True
        try:
            events = [event for envelope in envelopes for event in self._events(envelope)]
        except _BadChangeError as error:
            return str(error)
        rows, before = self._out.rows, self._out.rows.count
        for event in events:
            columns = [
                [event[role]] if role in event else None for role in ("u", "v", "weight", "time", "op")
            ]
            if not add_columns(rows, columns, 0, place):
                rows.truncate(before)
                return rows.fault
        return None

    def _events(self, envelope: dict[str, Any]) -> list[dict[str, Any]]:
        op = envelope["op"]
        if op == "t":
            raise _BadChangeError("the table was truncated; measure its new content with a new --state")
        if op not in _IMAGES:
            raise _BadChangeError(f"{printable(op)} is not a Debezium operation")
        source = envelope.get("source")
        changed_at = (source.get("ts_ms") if isinstance(source, dict) else None) or envelope.get("ts_ms")
        events = []
        for image in _IMAGES[op]:
            row = envelope.get(image)
            if not isinstance(row, dict):
                raise _BadChangeError(_PARTIAL if image == "before" else "the change has no 'after' row")
            event = {"time": changed_at} | self._fields(row, image) | {"op": 1 if image == "after" else -1}
            if image == "before":
                self._check_whole(event)
            events.append(event)
        return events

    def _fields(self, row: dict[str, Any], image: str) -> dict[str, Any]:
        keys, options = list(row), self._out.options
        for role, column in options.columns.items():
            if position_in(column) is None and names.column_named(keys, column) is None:
                partial = image == "before" and role in "uv"
                raise _BadChangeError(_PARTIAL if partial else f"the row has no column {column!r}")
        if "u" not in options.columns and len(keys) != 2 and not names.endpoint_columns(keys, weak=True):
            found = printable(", ".join(keys), 120)
            fix = f"the row has the columns {found}; name the endpoints with --columns u=..,v=.."
            raise _BadChangeError(_PARTIAL if image == "before" and len(keys) < 2 else fix)
        found_at = choose_columns(keys, options)
        if max(found_at.values()) >= len(keys):
            raise _BadChangeError("the row has too few columns")
        # A row's own time would date its deletion to when it was made.
        roles = {"u", "v", "weight", *options.columns} & found_at.keys()
        fields = {role: row[keys[found_at[role]]] for role in roles}
        return {role: value for role, value in fields.items() if value is not None or role in "uv"}

    def _check_whole(self, event: dict[str, Any]) -> None:
        """Without a full image, columns outside the key come as null, 0 or ''. So can real values."""
        u, v = event["u"], event["v"]
        if u and v:
            self._full_images = True
        elif not self._full_images and (u in (None, "") or v in (None, "") or u == v):
            raise _BadChangeError(_PARTIAL)
