"""The published form of an estimate."""

import time
from typing import Any

from connectors.formats.encode import iso_time
from processor.engine.ledger import Ledger
from processor.estimate import Estimate

SCHEMA = 1


def now() -> str:
    return iso_time(int(time.time()) * 1000)


def make_records(
    estimates: list[Estimate],
    seq: int,
    final: bool,
    ledger: Ledger,
    span: dict[str, str] | None = None,
    window_events: int = 0,
    late_events: int = 0,
) -> list[dict[str, Any]]:
    """The records of one emission."""
    emission = {
        "schema": SCHEMA,
        "seq": seq,
        "final": final,
        "emitted_at": now(),
        "window": span,
        "events": ledger.events,
        "rejected": ledger.rejected,
        "positions": ledger.places(),
    }
    warnings = list(ledger.warnings.values())
    if late_events:
        warnings.append(f"{late_events:,} late events so far are in no window; see --lateness")
    detail = {"window_events": window_events, "late_events": late_events} if span else {}
    return [
        emission
        | vars(estimate)
        | {"warnings": estimate.warnings + warnings, "detail": estimate.detail | detail}
        for estimate in estimates
    ]
