"""Vertices, as a record can name them."""


def id_of(key: int | None) -> str | None:
    """An integer id is its own key. Of any other, the state holds only a hash, shown after a '#'."""
    return None if key is None else f"#{key:016x}" if key >> 63 else str(key)
