"""Measure a graph while its edges stream past, in fixed memory.

`Gauge`, `Estimate`, `DiscRule` and `Disc` are the public API. Every module below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from processor.estimate import Estimate
    from processor.estimators.discs.disc import Disc
    from processor.estimators.discs.rule import DiscRule
    from processor.gauge import Gauge

__all__ = ["Disc", "DiscRule", "Estimate", "Gauge"]

_HOMES = {
    "Disc": "processor.estimators.discs.disc",
    "DiscRule": "processor.estimators.discs.rule",
    "Estimate": "processor.estimate",
    "Gauge": "processor.gauge",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `edgegauge --help` does not wait for NumPy.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
