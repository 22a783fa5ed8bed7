"""`edgegauge send`."""

from argparse import Namespace
from dataclasses import replace

import anyio
import numpy as np
import structlog

from connectors.addresses import parse_address
from connectors.endpoints import make_sources
from connectors.errors import InputError
from connectors.formats.encode import encode_messages
from connectors.send import publisher
from processor.cli.logs import configure_logs
from processor.engine.inbox import Inbox, SourceOutlet
from processor.engine.ledger import Ledger
from processor.errors import UsageError
from processor.settings import Settings, load

_PACKED_EVENTS = 50_000
log = structlog.get_logger()


def execute(arguments: Namespace) -> None:
    settings = load(vars(arguments), {})
    configure_logs(settings)
    if arguments.batch is not None and arguments.batch < 1:
        raise UsageError("--batch must be 1 or more")
    per_message = arguments.batch or (_PACKED_EVENTS if arguments.form == "packed" else 1)
    anyio.run(_send, arguments.file, arguments.destination, settings, arguments.form, per_message)


async def _send(file: str, destination: str, settings: Settings, form: str, per_message: int) -> None:
    address = parse_address(destination)
    if parse_address(file) or not address:
        raise UsageError("send takes a file, then kafka://HOST:PORT/TOPIC, tcp://HOST:PORT or unix://PATH")
    options = replace(settings.read_options(), deletions=True, copying=True)
    (source,) = make_sources([file], options, follow=False, until_end=True)
    ledger = Ledger()
    inbox = Inbox(ledger, in_step=False, idle_seconds=0)
    outlet = SourceOutlet(inbox, ledger, [source], settings.on_error != "skip")
    failure = None
    async with (
        source.connect(outlet),
        publisher(address, form) as publish,
        anyio.create_task_group() as tasks,
    ):
        tasks.start_soon(source.read)
        while not failure and ((lane := inbox.next_lane()) or inbox.lanes):
            if not lane:
                await inbox.changed()
                continue
            delivery = lane.take(len(lane.head.batch) + 1)
            batch = delivery.batch
            for reject in delivery.rejects[:1] if lane.stops_on_error else ():
                batch = batch[: int(np.searchsorted(delivery.places, reject.place))]
                failure = f"{reject}\nThe {ledger.events + len(batch):,} events before it were sent."
            for reject in () if failure else delivery.rejects:
                log.warning(f"skipped {reject}")
            await publish(encode_messages(batch, form, per_message))
            ledger.enter(delivery)
        tasks.cancel_scope.cancel()
    if failure:
        raise InputError(failure)
    if ledger.declared_vertices:
        log.info(f"to count isolated vertices too, give the reader --vertices {ledger.declared_vertices}")
    log.info("sent", events=ledger.events, rejected=ledger.rejected, to=destination)
