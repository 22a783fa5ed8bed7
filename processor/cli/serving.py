"""Starts the web server of --http, which loads only when it is used."""

from contextlib import AbstractAsyncContextManager, nullcontext

from processor.engine.monitor import Monitor
from processor.settings import Settings


def serving(settings: Settings, monitor: Monitor) -> AbstractAsyncContextManager[None]:
    return nullcontext()
