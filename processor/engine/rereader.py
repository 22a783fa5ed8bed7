"""Reads the sources again for the methods that take several passes.

A file or partition gives its events in one order, so a later pass takes as many from each as the
first did. A digest then shows whether they were the same.
"""

from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from math import inf

import anyio

from connectors.errors import ConnectorError, InputError
from connectors.log import log
from connectors.protocols import Source
from processor.engine.commit import Committer
from processor.engine.inbox import Inbox, Lane, SourceOutlet
from processor.engine.passes import Round
from processor.engine.stop import AbandonedError, Stop
from processor.errors import first_cause
from processor.settings import Every

# On a live stream, it rests this many times as long as the last round took.
_REST = 4
_POLL_SECONDS = 0.1


class Rereader:
    def __init__(self, committer: Committer, new_sources: Callable[[], Sequence[Source]], stop: Stop) -> None:
        self._committer, self._new_sources, self._stop = committer, new_sources, stop
        self._passes, self._crew = committer.passes, committer.crew
        self._rested_at = 0.0

    async def begin_if_rested(self) -> None:
        """The first pass must be between two batches."""
        if not self._passes.current and anyio.current_time() >= self._rested_at:
            await self._begin()

    async def refresh(self) -> None:
        """Finishes each round that has begun, beside the first pass, until it is cancelled."""
        while True:
            await anyio.sleep(_POLL_SECONDS)
            began = anyio.current_time()
            try:
                if self._passes.current and await self._finish_round(Every()):
                    self._committer.windows.outdate()
                    self._rested_at = anyio.current_time() + _REST * (anyio.current_time() - began)
            except InputError as error:
                self._passes.finished, self._passes.refusal, self._rested_at = None, str(error), inf
                self._committer.windows.outdate()
                log.warning("no more passes will be made", cause=str(error))
            except ConnectorError as error:
                log.warning("a later pass is waiting", cause=str(error))
                await anyio.sleep(5)

    async def complete(self, every: Every) -> bool:
        """After the last event: makes the passes, with checkpoints. Returns False if it was stopped."""
        if not (self._passes.current and self._passes.current.covers(self._committer.ledger)):
            await self._begin()
        await self._committer.commit()
        return await self._finish_round(every)

    async def _begin(self) -> None:
        ledger, done = self._committer.ledger, self._passes.finished
        if done and done.covers(ledger):
            return
        async with self._committer.turn:
            wanted = await self._crew.begin_passes(self._committer.occasion(final=True))
            self._passes.current = Round.over(ledger) if wanted else None

    async def _finish_round(self, every: Every) -> bool:
        while current := self._passes.current:
            log.info(
                "reading again", number=current.number, events=current.first.events, done=current.again.events
            )
            try:
                await self._read(current, every)
            except AbandonedError:
                return False
            except InputError:
                # Another run may find the source restored, and must then start the passes afresh.
                async with self._committer.turn:
                    self._passes.current = None
                    await self._crew.begin_passes(None)
                raise
            async with self._committer.turn:
                occasion = replace(
                    self._committer.occasion(final=True), declared=current.first.declared_vertices
                )
                more, estimates = await self._crew.end_pass(occasion)
                for index, estimate in estimates.items():
                    current.estimates[index] = replace(
                        estimate, detail=estimate.detail | {"passes": current.number}
                    )
                if more:
                    current.next_pass()
                else:
                    self._passes.current, self._passes.finished = None, current
        return True

    async def _read(self, current: Round, every: Every) -> None:
        inbox, sources = Inbox(current.again, in_step=False, idle_seconds=0), self._new_sources()
        try:
            async with AsyncExitStack() as connections:
                with self._stop.patience(0):
                    for source in sources:
                        outlet = SourceOutlet(inbox, current.again, sources, stops_on_error=False)
                        await connections.enter_async_context(source.connect(outlet))
                async with anyio.create_task_group() as tasks:
                    for source in sources:
                        tasks.start_soon(source.read)
                    await self._flow(inbox, current, every)
                    tasks.cancel_scope.cancel()
        except ExceptionGroup as failures:
            raise first_cause(failures) from None
        for name, digest in (current.first.digests or {}).items():
            if current.again.digest(name) != digest:
                raise InputError(
                    f"{name} cannot be read again: its first {digest[0]:,} events have changed or expired "
                    "since the first pass; restore them, or start again with a new --state"
                )

    async def _flow(self, inbox: Inbox, current: Round, every: Every) -> None:
        period = (every.milliseconds or inf) / 1000
        due, committed = anyio.current_time() + period, current.again.events
        while current.again.events < current.first.events:
            if self._stop.requested_at is not None:
                raise AbandonedError
            if lane := inbox.next_lane():
                await self._apply(lane, current, every.events or inf)
            elif not inbox.lanes:
                return
            else:
                with anyio.move_on_after(_POLL_SECONDS):
                    await inbox.changed()
            if anyio.current_time() >= due or current.again.events - committed >= (every.events or inf):
                await self._committer.commit()
                due, committed = anyio.current_time() + period, current.again.events

    async def _apply(self, lane: Lane, current: Round, most: float) -> None:
        whole, left = len(lane.head.batch) + 1, current.left_of(lane.head.name)
        if not left:
            lane.take(whole)
            await anyio.lowlevel.checkpoint()
            return
        # A failing source must not cancel this between the ledger and the last mailbox.
        with anyio.CancelScope(shield=True):
            async with self._committer.turn:
                delivery = lane.take(int(min(left, whole, most)))
                current.again.enter(delivery)
                await self._crew.read_again(delivery.batch)
