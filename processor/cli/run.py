"""`edgegauge run`."""

import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial

import anyio
import structlog
from anyio.abc import TaskStatus

from connectors.addresses import parse_address
from connectors.endpoints import can_be_read_again, make_sources
from connectors.files.source import FileSource
from connectors.protocols import Source
from processor.checkpoints.checkpoint import Checkpoint
from processor.checkpoints.locations import open_store
from processor.checkpoints.store import Store
from processor.cli.allocator import limit_allocator
from processor.cli.console import ConsoleSink, console_format, print_records, show_progress
from processor.cli.logs import configure_logs
from processor.cli.outputs import open_outputs
from processor.cli.serving import serving
from processor.engine.monitor import Monitor
from processor.engine.run import Run
from processor.errors import StateError, UsageError
from processor.planner import Plan, disagreement, make_plan
from processor.settings import Settings, load

log = structlog.get_logger()


def execute(arguments: Namespace) -> None:
    settings = load(vars(arguments), os.environ)
    if not settings.sources:
        raise UsageError(
            "name a source: a path, a glob, -, kafka://HOST:PORT/TOPIC, tcp://HOST:PORT or unix://PATH"
        )
    plan = make_plan(
        settings.metric, settings.memory, settings.seed, settings.promise(), settings.open_windows
    )
    store = open_store(settings.state) if settings.state else None
    with store.owned() if store else nullcontext():
        last = _newest(store) if store else None
        if last:
            _check_agreement(plan, settings, last)
        anyio.run(measure, settings, Plan.restore(last.plan) if last else plan, store, last)


def _newest(store: Store) -> Checkpoint | None:
    kept = list(store.kept())
    try:
        return Checkpoint.load(store, kept[-1]) if kept else None
    except StateError as error:
        if len(kept) == 1 or "damaged" not in str(error):
            raise
        raise StateError(
            f"{error}\nMove it away to resume from seq {kept[-2]}; later records then repeat."
        ) from error


def _check_agreement(plan: Plan, settings: Settings, last: Checkpoint) -> None:
    differences = disagreement(plan.settings() | settings.reading(), last.plan["settings"] | last.reading)
    if differences:
        listed = "; ".join(f"--{name} is {now}, but was {then}" for name, now, then in differences)
        raise UsageError(
            f"the settings disagree with the checkpoint in {settings.state}: {listed}\n"
            "Go back to the earlier settings, or use another --state."
        )


async def measure(settings: Settings, plan: Plan, store: Store | None, last: Checkpoint | None) -> None:
    configure_logs(settings)
    limit_allocator()
    options = settings.read_options(plan.needs_weights, naming=bool(plan.solutions))
    sources = make_sources(settings.sources, options, settings.follow, settings.until_end, settings.access())
    again = None
    if plan.multi_pass and settings.passes > 1:
        check_replayable(settings, plan)
        again = partial(
            make_sources, settings.sources, options, follow=False, until_end=True, access=settings.access()
        )
    console = ConsoleSink(console_format(settings.out_format))
    monitor = Monitor()
    with open_outputs(settings, plan, console, store, last, monitor) as outputs:
        async with serving(settings, monitor):
            await _watch(Run(settings, plan, sources, outputs, last, again), settings, sources, console, last)


def check_replayable(settings: Settings, plan: Plan) -> None:
    method = next(part.estimator.method for part in plan.parts if part.estimator.later_passes)
    for source in settings.sources:
        if not can_be_read_again(source) or (settings.follow and not parse_address(source)):
            why = "a followed file may be rotated" if can_be_read_again(source) else "it is a socket or pipe"
            raise UsageError(
                f"{method} reads the stream again, but {source} cannot be replayed: {why}; "
                "leave out --passes, and choose a one-pass method"
            )


async def _watch(
    run: Run, settings: Settings, sources: Sequence[Source], console: ConsoleSink, last: Checkpoint | None
) -> None:
    ledger = run.committer.ledger
    if last:
        log.info("resuming", seq=last.seq, events=ledger.events)
        if not all(source.replayable for source in sources):
            log.warning(
                "a socket or pipe cannot be replayed: a crash loses the events sent since the checkpoint",
                checkpoint=last.saved_at,
            )
    async with anyio.create_task_group() as tasks:
        await tasks.start(_stop_on_signal, run)
        files = next((source for source in sources if isinstance(source, FileSource)), None)
        if files and sys.stderr.isatty() and (console.form == "table" or not sys.stdout.isatty()):
            tasks.start_soon(show_progress, files, ledger)
        await run.run()
        tasks.cancel_scope.cancel()
    if ledger.rejected:
        log.warning(
            "bad records were skipped", rejected=ledger.rejected, kept_in=settings.rejects or "nowhere"
        )
    if "-" in settings.out and not console.has_printed and run.stop.requested_at is None:
        print_records(run.committer.latest, console.form)  # nothing was new, but the user wants an answer


async def _stop_on_signal(run: Run, task_status: TaskStatus[None]) -> None:
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        task_status.started()
        async for number in signals:
            log.info("stopping", signal=number.name)
            run.stop.request()
