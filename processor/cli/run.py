"""`edgegauge run`."""

import os
import signal
import sys
from argparse import Namespace
from contextlib import nullcontext

import anyio
import structlog
from anyio.abc import TaskStatus

from connectors.endpoints import make_sink, make_sources
from connectors.files.paths import covers
from connectors.files.source import FileSource
from connectors.protocols import Sink
from processor.checkpoints.checkpoint import Checkpoint
from processor.checkpoints.directory import DirectoryStore
from processor.cli.console import ConsoleSink, console_format, print_records, show_progress
from processor.cli.logs import configure_logs
from processor.engine.commit import Outputs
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
    store = DirectoryStore(settings.state) if settings.state else None
    with store.owned() if store else nullcontext():
        last = _newest(store) if store else None
        if last:
            _check_agreement(plan, settings, last)
        anyio.run(measure, settings, Plan.restore(last.plan) if last else plan, store, last)


def _newest(store: DirectoryStore) -> Checkpoint | None:
    kept = store.kept()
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


async def measure(
    settings: Settings, plan: Plan, store: DirectoryStore | None, last: Checkpoint | None
) -> None:
    configure_logs(settings)
    options = settings.read_options(plan.needs_weights)
    sources = make_sources(settings.sources, options, settings.follow, settings.until_end)
    console = ConsoleSink(console_format(settings.out_format))
    run = Run(settings, plan, sources, _outputs(settings, console, store), last)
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


def _outputs(settings: Settings, console: ConsoleSink, store: DirectoryStore | None) -> Outputs:
    names = list(dict.fromkeys(settings.out))
    if settings.out_format == "table" and "-" not in names:
        raise UsageError("--out-format table is for standard output; files and topics take json or msgpack")
    if settings.rejects == "-":
        raise UsageError("--rejects takes a file or a topic")
    form = "msgpack" if settings.out_format == "msgpack" else "json"
    estimates: list[Sink] = [
        console if name == "-" else make_sink(name, form, "estimates", bool(store)) for name in names
    ]
    rejects = [make_sink(settings.rejects, "json", "rejects", bool(store))] if settings.rejects else []
    taken = [sink.name for sink in (*estimates, *rejects)]
    for name in taken:
        if taken.count(name) > 1:
            raise UsageError(f"{name} is named as an output twice")
        if any(covers(os.path.abspath(source), name) for source in settings.sources):
            raise UsageError(f"{name} would be both an output and a source; write somewhere else")
    return Outputs(estimates, rejects, store)


async def _stop_on_signal(run: Run, task_status: TaskStatus[None]) -> None:
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        task_status.started()
        async for number in signals:
            log.info("stopping", signal=number.name)
            run.stop.request()
