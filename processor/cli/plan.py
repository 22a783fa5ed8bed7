"""`edgegauge plan`."""

import os
from argparse import Namespace
from typing import Any

from processor.cli import tables
from processor.cli.console import console_format, print_records
from processor.planner import Part, Plan, make_plan
from processor.settings import load
from processor.units import format_size


def execute(arguments: Namespace) -> None:
    settings = load(vars(arguments), os.environ)
    plan = make_plan(
        settings.metric, settings.memory, settings.seed, settings.promise(), settings.open_windows
    )
    by_request = {index: _describe(plan, part, index) for part in plan.parts for index in part.serves}
    rows = [by_request[index] for index in sorted(by_request)]
    if (form := console_format(settings.out_format)) != "table":
        print_records(rows, form)
        return
    tables.print_table(
        ["metric", "method", "memory", "what it buys", "why"],
        (
            [row["metric"], row["method"], format_size(row["memory_bytes"]), row["capacity"], row["why"]]
            for row in rows
        ),
        right=["memory"],
    )
    if settings.window:
        tables.say(f"That is for each window; up to {settings.open_windows} may be open at once.")


def _describe(plan: Plan, part: Part, index: int) -> dict[str, Any]:
    request = plan.requests[index]
    why = "asked for by name" if request.method else f"the best for --stream {plan.promise.stream}"
    if not request.method and part.estimator.stays_exact(plan.setup(part)):
        why = "exact for any graph on the declared vertices"
    if others := [plan.requests[other].metric for other in part.serves if other != index]:
        why += f"; one state with {', '.join(others)}"
    return {
        "metric": request.metric,
        "method": part.estimator.method,
        "memory_bytes": part.budget_bytes // len(part.serves),
        "capacity": part.estimator.capacity(plan.setup(part)),
        "why": why,
    }
