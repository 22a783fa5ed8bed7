"""`edgegauge replay`."""

from argparse import Namespace

import anyio

from connectors.addresses import KafkaAddress, parse_address
from connectors.files.paths import is_pipe
from processor.cli.run import measure
from processor.cli.stored import load_kept
from processor.errors import UsageError
from processor.planner import Plan
from processor.settings import load


def execute(arguments: Namespace) -> None:
    last = load_kept(arguments.directory, arguments.seq)
    # The environment is left out: it may hold the live run's outputs.
    settings = load(
        vars(arguments), {}, last.plan["settings"] | last.reading | last.running | {"until-end": True}
    )
    for source in () if arguments.sources else settings.sources:
        if is_pipe(source) or not isinstance(parse_address(source), KafkaAddress | None):
            raise UsageError(
                f"the run read {source}, which cannot be replayed; name the sources to run on with"
            )
    anyio.run(measure, settings, Plan.restore(last.plan), None, last)
