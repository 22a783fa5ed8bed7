"""Where the parts of an event stand in a row of delimited text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from connectors.options import ROLES, ReadOptions

ANY_WIDTH = 2**31


@dataclass(frozen=True)
class Layout:
    """It is stored in checkpoints, so a resumed run reads on exactly as the first one read."""

    separator: str = " "
    columns: Sequence[int] = (0, 1, -1, -1, -1)  # of each role, or -1
    needed: int = 2  # a row with fewer columns is bad
    width: int = ANY_WIDTH  # and so is one with more
    comments: str = "#%"
    tags: str = ""  # if any, every row starts with one of these letters
    header: Sequence[bytes] = (b"", b"")  # the endpoints' names
    integer_ids: bool = False
    highest: Sequence[int] = (0, 0)  # if set, u and v are integers from 1 to these
    v_offset: int = 0  # keeps the two sides of a bipartite graph apart


def role_columns(found: Mapping[str, int], options: ReadOptions) -> tuple[int, ...]:
    return tuple(found.get(role, -1) if role in options.roles else -1 for role in ROLES)
