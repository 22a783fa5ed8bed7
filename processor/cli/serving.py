"""Starts the web server of --http, which loads only when it is used."""

from contextlib import AbstractAsyncContextManager, nullcontext

from processor.engine.monitor import Monitor
from processor.errors import UsageError
from processor.settings import Settings


def serving(settings: Settings, monitor: Monitor) -> AbstractAsyncContextManager[object]:
    if not settings.http:
        return nullcontext()
    try:
        from processor.web.server import serve
    except ModuleNotFoundError:
        raise UsageError("--http needs an extra; in edgegauge's folder, run: pip install '.[http]'") from None
    return serve(settings.http, settings, monitor)
