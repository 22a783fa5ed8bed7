"""Live vertices and edges of a stream with deletions: a count for each, for a falling share of hashes."""

import numpy as np

from processor.estimators.base import Answer, Query, Setup, count_answer
from processor.estimators.declared import vertex_answer
from processor.estimators.sampling.base import SampleEstimator
from processor.estimators.sampling.graph_sample import Rule, entry_room
from processor.estimators.sampling.reading import audited, edge_count
from processor.sketches.sum_table import slot_bytes


class LiveVertexCount(SampleEstimator):
    name, method, metrics, rule = "live-vertex-count", "hash-sample", ("vertices",), Rule.VERTICES

    @classmethod
    def capacity(cls, setup: Setup) -> str:
        vertices = entry_room(setup.array_bytes) // slot_bytes(0)
        return f"exact up to about {vertices:,} live vertices, then sampled"

    def estimate(self, query: Query) -> Answer:
        live = sum(int(np.count_nonzero(chunk["count"] > 0)) for chunk in self._sample.summaries.chunks())
        answer = vertex_answer(count_answer(live, self._sample.rate, query), query.declared_vertices)
        return audited(answer, self._sample, self._deletions, sure=False)


class LiveEdgeCount(SampleEstimator):
    name, method, metrics, rule = "live-edge-count", "hash-sample", ("edges",), Rule.PAIRS

    @classmethod
    def capacity(cls, setup: Setup) -> str:
        return f"exact up to {cls(setup)._sample.exact_edges:,} live edges, then sampled"

    def estimate(self, query: Query) -> Answer:
        return audited(
            count_answer(edge_count(self._sample), self._sample.rate, query),
            self._sample,
            self._deletions,
            sure=True,
        )
