"""The whole graph, held for one emission, and the answers that its degrees give."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import fsum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processor.estimators.base import Answer, Columns, Estimator, Query, Setup
from processor.estimators.request import Request
from processor.estimators.sampling.reading import unmatched_edge
from processor.estimators.whole.live_edges import LiveEdges
from processor.sketches.hash_sample import HashSample
from processor.sketches.sum_table import CHUNK


class WholeGraph:
    """A simple graph on the vertices 0..n-1, with an edge from each u[i] to v[i]."""

    def __init__(self, edges: LiveEdges) -> None:
        rough = HashSample(64 << 10, 0)
        self.warnings: list[str] = []
        for u, v, counts in edges.chunks():
            rough.add(u)
            rough.add(v)
            for row in np.flatnonzero(counts < 0)[:1]:
                self.warnings = [unmatched_edge(int(u[row]), int(v[row]))]
        most = min(int(1.25 * rough.count / rough.rate), 2 * edges.table.used)
        self.keys, self.u, self.v = edges.numbered(most)
        self.vertices = len(self.keys)
        self.solved: dict[Any, Any] = {}  # for metrics that rest on the same search

    @classmethod
    def of(cls, u: NDArray[np.uint64], v: NDArray[np.uint64], counts: NDArray[np.int32]) -> "WholeGraph":
        edges = LiveEdges(32 * len(u) + 4096, 0)
        edges.add(u, v, counts)
        return cls(edges)

    def answer_by(self, method: type[Estimator], query: Query) -> Answer:
        """From another method, with just the memory to be exact. The caller checks the declared vertices."""
        given = tuple(sorted((key, value) for key, value in query.parameters.items() if key == "k"))
        lone = self.keys[self.degrees == 0]
        room = (
            16 * self.vertices
            if query.metric in ("components", "component-sizes", "vertices")
            else 64 * (len(self.u) + len(lone))
        )
        estimator = method(Setup(room + (64 << 10), 0, requests=(Request(query.metric, None, given),)))
        estimator.update(Columns(lone, lone))
        for start in range(0, len(self.u), CHUNK):
            u, v = (self.keys[end[start : start + CHUNK]] for end in (self.u, self.v))
            estimator.update(Columns(u, v))
        answer = estimator.estimate(query)
        return replace(answer, assumes=(), warnings=())

    @cached_property
    def degrees(self) -> NDArray[np.int32]:
        degrees = np.zeros(self.vertices, np.int32)
        for end in (self.u, self.v):
            np.add.at(degrees, end, np.int32(1))
        return degrees

    def unseen(self, query: Query) -> int:
        return max((query.declared_vertices or 0) - self.vertices, 0)

    def degree_counts(self, query: Query) -> dict[int, int]:
        counts = np.bincount(self.degrees, minlength=1)
        counts[0] += self.unseen(query)
        return {degree: int(counts[degree]) for degree in np.flatnonzero(counts).tolist()}


def _support_vertices(graph: WholeGraph, query: Query) -> int:
    is_leaf, supports = graph.degrees == 1, np.zeros(graph.vertices, bool)
    supports[graph.u[is_leaf[graph.v]]] = supports[graph.v[is_leaf[graph.u]]] = True
    return int(supports.sum())


_BY_DEGREES: dict[str, Callable[[WholeGraph, Query], Any]] = {
    "degrees": lambda graph, query: {str(key): count for key, count in graph.degree_counts(query).items()},
    "caro-wei": lambda graph, query: fsum(n / (key + 1) for key, n in graph.degree_counts(query).items()),
    "leaves": lambda graph, query: int((graph.degrees == 1).sum()),
    "non-leaves": lambda graph, query: int((graph.degrees > 1).sum()),
    "support-vertices": _support_vertices,
}


def degree_answer(graph: WholeGraph, query: Query) -> Answer:
    return Answer.exactly(_BY_DEGREES[query.metric](graph, query))
