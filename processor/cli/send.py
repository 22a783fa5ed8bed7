"""`edgegauge send`."""

import os
from argparse import Namespace
from dataclasses import replace

import anyio
import structlog

from connectors.addresses import parse_address
from connectors.batch import Batch
from connectors.endpoints import make_sources
from connectors.formats.encode import encode_messages
from connectors.send import publisher
from processor.cli.copying import copy_events
from processor.cli.logs import configure_logs
from processor.errors import UsageError
from processor.settings import Settings, access_variables, load

_PACKED_EVENTS = 50_000
log = structlog.get_logger()


def execute(arguments: Namespace) -> None:
    settings = load(vars(arguments), access_variables(os.environ))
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
    (source,) = make_sources([file], options, follow=False, until_end=True, access=settings.access())
    async with publisher(address, form, settings.access()) as publish:

        async def write(batch: Batch) -> None:
            await publish(encode_messages(batch, form, per_message))

        ledger = await copy_events(source, settings.on_error == "skip", write, "sent")
    log.info("sent", events=ledger.events, rejected=ledger.rejected, to=destination)
