"""The entry point: runs a command, and turns failures into messages and exit statuses."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from connectors.errors import ConnectorError, InputError
from processor.cli.arguments import parse_arguments
from processor.errors import StateError, UsageError, first_cause


def main() -> int:
    # Until a run has state to save, a signal just ends it.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # NumPy's BLAS would start a thread for each core, and nothing here needs them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = 0
    try:
        arguments = parse_arguments(sys.argv[1:])
        with _without_matplotlib():
            _load(arguments.command).execute(arguments)
        sys.stdout.flush()
    except* KeyboardInterrupt:
        pass
    except* BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except* (UsageError, InputError) as failures:
        status = _report(failures, 2)
    except* (StateError, ConnectorError, OSError, MemoryError) as failures:
        status = _report(failures, 1)
    return status


@contextmanager
def _without_matplotlib() -> Iterator[None]:
    """igraph imports pyplot wherever it is installed, which takes 40 MiB that the memory bound lacks."""
    sys.modules.setdefault("matplotlib", None)  # type: ignore[arg-type]  # None makes its import fail
    try:
        yield
    finally:
        if sys.modules["matplotlib"] is None:
            del sys.modules["matplotlib"]


def _load(command: str) -> ModuleType:
    """Modules live as long as the process, so the collector need not walk them, now or at exit."""
    if (name := f"processor.cli.{command}") not in sys.modules:
        gc.disable()
        import_module(name)
        gc.freeze()
        gc.enable()
    return sys.modules[name]


def _report(failure: Exception, status: int) -> int:
    failure = first_cause(failure)
    text = "out of memory; lower --memory" if isinstance(failure, MemoryError) else str(failure)
    safe = "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)
    print(f"edgegauge: {safe}", file=sys.stderr)
    return status
