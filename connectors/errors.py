"""Failures that reach the user as a message, never as a traceback."""


class InputError(ValueError):
    """The input, or the way it was described, is wrong. Exit status 2."""


class ConnectorError(Exception):
    """Something outside failed: a broker, a socket, a disk. Exit status 1."""


def printable(text: str | bytes, limit: int = 60) -> str:
    """Users' text, quoted and safe for one line of a terminal or a log."""
    if isinstance(text, bytes):
        text = text[: 4 * limit + 4].decode(errors="replace")
    return repr(text[:limit] + "..." if len(text) > limit else text)
