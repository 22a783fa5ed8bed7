"""The log, on standard error."""

import sys
from collections.abc import MutableMapping
from functools import partial
from typing import Any

from connectors.log import log
from processor.settings import Settings


class _StandardError:
    """Looks the stream up for each line, so that lines print above a progress bar."""

    def __init__(self, *_: object) -> None:
        pass

    def msg(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    info = warning = error = msg


def _as_text(_: object, level: str, entry: MutableMapping[str, Any]) -> str:
    head = f"{entry.pop('time')} {entry.pop('level')}: {entry.pop('event')}"
    line = " ".join([head, *(f"{key}={value}" for key, value in entry.items())])
    # Users' text must not forge a line or drive the terminal.
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in line)


def configure_logs(settings: Settings) -> None:
    log.configure = partial(_configure, settings)


def _configure(settings: Settings) -> None:
    import structlog

    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ", key="time"),
            structlog.processors.JSONRenderer() if settings.log_format == "json" else _as_text,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=_StandardError,
    )
