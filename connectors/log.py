"""The one logger. structlog takes a tenth of a second to import, so it loads at the first line."""

import sys
from collections.abc import Callable
from typing import Any


class _Log:
    configure: Callable[[], None] | None = None

    def __getattr__(self, level: str) -> Any:
        import structlog

        if configure := self.configure:
            configure()
            self.configure = None
        # Never standard output, which holds the records.
        logger = None if structlog.is_configured() else structlog.PrintLogger(sys.stderr)
        return getattr(structlog.wrap_logger(logger), level)


log = _Log()
