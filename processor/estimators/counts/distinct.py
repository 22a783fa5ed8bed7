"""Distinct vertices and edges of an insert-only stream.

Keep the hash of every item while they fit, then only the hashes under a falling threshold. The
count is the number kept over the share of hashes that the threshold admits, as in Bar-Yossef,
Jayram, Kumar, Sivakumar and Trevisan, "Counting distinct elements in a data stream".
"""

from math import sqrt
from typing import Self

from processor.estimators.base import Answer, Edges, Estimator, Query, Setup, State, count_answer
from processor.estimators.declared import vertex_answer
from processor.sketches.hash_sample import HashSample
from processor.sketches.sizing import FULL_LOAD


class _DistinctCount(Estimator):
    method = "hash-sample"

    def __init__(self, setup: Setup, state: State | None = None) -> None:
        self._sample = HashSample(setup.array_bytes, setup.seed, **(state or {}))

    @classmethod
    def capacity(cls, setup: Setup) -> str:
        kept = int(setup.array_bytes // 8 * FULL_LOAD)
        return f"exact up to {kept:,} {cls.metrics[0]}, then a standard error under {1.2 / sqrt(kept):.2%}"

    def estimate(self, query: Query) -> Answer:
        return count_answer(self._sample.count, self._sample.rate, query)

    def state(self) -> State:
        return self._sample.state()

    def merge_obstacle(self, other: Self) -> str | None:
        return None

    def merge(self, other: Self) -> None:
        self._sample.merge(other._sample)


class VertexCount(_DistinctCount):
    name = "vertex-count"
    metrics = ("vertices",)

    def update(self, edges: Edges) -> None:
        self._sample.add(edges.u)
        self._sample.add(edges.v)

    def estimate(self, query: Query) -> Answer:
        return vertex_answer(super().estimate(query), query.declared_vertices)


class EdgeCount(_DistinctCount):
    name = "edge-count"
    metrics = ("edges",)

    def update(self, edges: Edges) -> None:
        self._sample.add_pairs(edges.u, edges.v)
