"""Each estimator lives in an actor: a task that owns it, behind a bounded mailbox.

The work runs in a worker thread, with the GIL released. A full mailbox slows the engine, and
through it the sources; nothing is dropped. An actor that dies ends the process.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import anyio
from anyio.abc import TaskGroup

from connectors.batch import Batch
from processor.estimate import Estimate
from processor.estimators.base import State
from processor.planner import Part, Plan, in_request_order

_MAILBOX_BATCHES = 2


@dataclass(frozen=True)
class Barrier:
    report: Sequence[int]  # windows to estimate
    keep: Sequence[int]  # windows that stay open; the others are forgotten
    confidence: float
    declared_vertices: int | None


@dataclass(frozen=True)
class _Reply:
    estimates: list[dict[int, Estimate]]
    states: list[State]


class _Actor:
    def __init__(self, plan: Plan, part: Part, states: Mapping[int, State | None]) -> None:
        self._plan, self._part = plan, part
        self._by_window = {window: plan.build(part, state) for window, state in states.items()}
        self.mailbox, self._incoming = anyio.create_memory_object_stream[tuple[int, Batch] | Barrier](
            _MAILBOX_BATCHES
        )
        self._outgoing, self.replies = anyio.create_memory_object_stream[_Reply](1)

    async def serve(self) -> None:
        # Its own thread, so that no crowd of decoders can starve it.
        thread = anyio.CapacityLimiter(1)
        with self.mailbox, self._incoming, self._outgoing, self.replies:
            async for message in self._incoming:
                if isinstance(message, Barrier):
                    await self._outgoing.send(
                        await anyio.to_thread.run_sync(self._answer, message, limiter=thread)
                    )
                else:
                    await anyio.to_thread.run_sync(self._update, *message, limiter=thread)

    def _update(self, window: int, batch: Batch) -> None:
        if window not in self._by_window:
            self._by_window[window] = self._plan.build(self._part)
        self._by_window[window].update(batch)

    def _answer(self, barrier: Barrier) -> _Reply:
        estimates = [
            self._plan.read(
                self._part, self._by_window[window], barrier.confidence, barrier.declared_vertices
            )
            for window in barrier.report
        ]
        self._by_window = {window: self._by_window[window] for window in barrier.keep}
        return _Reply(estimates, [estimator.state() for estimator in self._by_window.values()])


class Crew:
    """One actor for each part of the plan."""

    def __init__(self, plan: Plan, states: Mapping[int, Sequence[State] | None]) -> None:
        self._actors = [
            _Actor(plan, part, {window: parts[index] if parts else None for window, parts in states.items()})
            for index, part in enumerate(plan.parts)
        ]

    def start(self, tasks: TaskGroup) -> None:
        for actor in self._actors:
            tasks.start_soon(actor.serve)

    async def update(self, window: int, batch: Batch) -> None:
        for actor in self._actors:
            await actor.mailbox.send((window, batch))

    async def pass_barrier(self, barrier: Barrier) -> tuple[list[list[Estimate]], list[list[State]]]:
        """The estimates of each reported window, and the states of each kept one.

        The states are the live arrays: send no update until they have been stored.
        """
        for actor in self._actors:
            await actor.mailbox.send(barrier)
        replies = [await actor.replies.receive() for actor in self._actors]
        estimates = [
            in_request_order(parts) for parts in zip(*(reply.estimates for reply in replies), strict=True)
        ]
        return estimates, [list(parts) for parts in zip(*(reply.states for reply in replies), strict=True)]
