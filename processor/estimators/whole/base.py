"""The common part of methods that keep the edges while they fit, and then move them into a sketch."""

from abc import abstractmethod
from copy import deepcopy
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from processor.estimators.base import Answer, Edges, Estimator, Query, Setup, State
from processor.estimators.declared import checked
from processor.estimators.whole.graph import WholeGraph, degree_answer
from processor.estimators.whole.live_edges import LiveEdges

Keys = NDArray[np.uint64]
Counts = NDArray[np.int32]  # insertions less deletions, for each row

_ONE_IN = dict.fromkeys(("degrees", "caro-wei", "leaves", "non-leaves", "support-vertices"), 2)
_ONE_IN |= dict.fromkeys(("connected", "edge-connected", "cycle-free"), 6)


class Sketch(Protocol):
    def add(self, u: Keys, v: Keys, counts: Counts) -> None: ...
    def estimate(self, query: Query) -> Answer: ...
    def state(self) -> State: ...
    def merge(self, other: Self) -> None: ...


S = TypeVar("S", bound=Sketch)


def counts_of(edges: Edges) -> Counts:
    return np.ones(len(edges.u), np.int32) if edges.sign is None else edges.sign.astype(np.int32)


def _edge_bytes(setup: Setup) -> int:
    """The edges and their analysis must fit twice the budget."""
    return min(setup.stored_bytes(_ONE_IN.get(request.metric, 4)) for request in setup.requests)


class WholeFirst(Estimator, Generic[S]):
    afterwards = "a sample of the vertices"

    def __init__(self, setup: Setup, state: State | None = None) -> None:
        self._setup, state = setup, state or {}
        self._held: LiveEdges | S
        if "sketch" in state:
            self._held = self._new_sketch(state["sketch"])
        else:
            self._held = LiveEdges(_edge_bytes(setup), setup.seed, state.get("table"))
        self._graph: WholeGraph | None = None

    @abstractmethod
    def _new_sketch(self, state: State) -> S:
        """An empty `state` makes an empty one."""

    def _exactly(self, graph: WholeGraph, query: Query) -> Answer:
        return degree_answer(graph, query)

    @classmethod
    def capacity(cls, setup: Setup) -> str:
        return f"holds up to {LiveEdges(_edge_bytes(setup), 0).most:,} live edges, then {cls.afterwards}"

    def update(self, edges: Edges) -> None:
        self._add(edges.u, edges.v, counts_of(edges))

    def _add(self, u: Keys, v: Keys, counts: Counts) -> None:
        self._graph, held = None, self._held
        if not isinstance(held, LiveEdges):
            held.add(u, v, counts)
            return
        taken = held.add(u, v, counts)
        if held.table.used > held.most:
            self._held = self._new_sketch({})
            self._add_all(held)
            self._add(u[taken:], v[taken:], counts[taken:])

    def _add_all(self, edges: LiveEdges) -> None:
        for chunk in edges.chunks():
            self._add(*chunk)

    def estimate(self, query: Query) -> Answer:
        if not isinstance(self._held, LiveEdges):
            return self._held.estimate(query)
        graph = self._graph = self._graph or WholeGraph(self._held)
        answer = self._exactly(graph, query).warning(*graph.warnings)
        return checked(answer, graph.vertices, query.declared_vertices)

    def state(self) -> State:
        held = self._held
        return {"table": held.table.array} if isinstance(held, LiveEdges) else {"sketch": held.state()}

    def merge_obstacle(self, other: Self) -> str | None:
        return None

    def merge(self, other: Self) -> None:
        ours, theirs = self._held, other._held
        if isinstance(theirs, LiveEdges):
            u, v, counts = map(np.concatenate, zip(*theirs.chunks(), strict=True))
            # In slot order, the rows would pile up at one end of our own table.
            rows = np.random.default_rng(0).permutation(len(u))
            self._add(u[rows], v[rows], counts[rows])
        elif isinstance(ours, LiveEdges):
            self._held = self._new_sketch(deepcopy(theirs.state()))
            self._add_all(ours)
        else:
            ours.merge(theirs)
