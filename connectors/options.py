"""How to read events."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from connectors.errors import InputError

FORMATS = (
    "auto",
    "text",
    "csv",
    "json",
    "msgpack",
    "packed",
    "debezium",
    "mtx",
    "dimacs",
    "metis",
    "zeppelin",
    "parquet",
)
ROLES = ("u", "v", "weight", "time", "op")


@dataclass(frozen=True)
class ReadOptions:
    format: str = "auto"
    columns: Mapping[str, str] = field(default_factory=dict)  # by role
    header: bool | None = None
    encoding: str | None = None
    deletions: bool = False
    id_range: tuple[int, int] | None = None
    needs_weight: bool = False
    needs_time: bool = False
    arrivals: bool = False  # each record is a vertex and its earlier neighbours
    naming: bool = False  # keep the text of ids
    copying: bool = False  # keep everything, the ids' text too, in order to write it out again

    @property
    def roles(self) -> tuple[str, ...]:
        """A column that nothing uses is not read, so it cannot cost an edge."""
        unused = {"weight": not self.needs_weight, "time": not self.needs_time}
        return tuple(role for role in ROLES if self.copying or role in self.columns or not unused.get(role))


def parse_columns(text: str) -> dict[str, str]:
    """The header name, dotted path or position given for each role.

    >>> parse_columns("u=Gene stable ID, v=2")
    {'u': 'Gene stable ID', 'v': '2'}
    """
    columns: dict[str, str] = {}
    for item in text.split(","):
        role, _, column = (part.strip() for part in item.partition("="))
        if role not in ROLES or not column or role in columns:
            raise InputError(f"cannot use {item!r}; write ROLE=COLUMN once for any of {', '.join(ROLES)}")
        if position_in(column) == -1:
            raise InputError(f"{item!r}: positions count from 1")
        if column in columns.values():
            raise InputError(f"the column {column!r} is given twice")
        columns[role] = column
    if ("u" in columns) != ("v" in columns):
        raise InputError("give both u and v, or neither")
    return columns


def position_in(column: str) -> int | None:
    """The index that a column's position stands for, or None if it is a name."""
    return int(column) - 1 if column.isascii() and column.isdigit() and len(column) < 7 else None
