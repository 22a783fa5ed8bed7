"""The optima of a forest, from its leaves, its other vertices and, in two passes, its support vertices.

Section 4 of Chen, Chitnis, Eades and Wirth, "Sublinear-space streaming algorithms for estimating
graph parameters on sparse graphs". Algorithms 5 to 7 each return one end of one bound; here the
interval is where all the bounds meet.
"""

from collections.abc import Sequence

import numpy as np

from processor.estimators.base import Answer, Needs, Query, State
from processor.estimators.degrees.sample import LEAF_METRICS
from processor.estimators.optima.forest_sketch import NOT_A_FOREST, ForestSketch, Shares
from processor.estimators.optima.inequalities import OPTIMA
from processor.estimators.optima.solve import solved_answer
from processor.estimators.optima.support import SupportPass, first_state
from processor.estimators.request import Request
from processor.estimators.whole.base import WholeFirst
from processor.estimators.whole.graph import WholeGraph, degree_answer
from processor.sketches.sum_table import CHUNK
from processor.sketches.union_find import UnionFind

# What the shares of two passes leave is for the second: twice the stars, the inner vertices, and scalars.
_INNER_SHARE = 0.05


class ForestOnePass(WholeFirst[ForestSketch]):
    name = method = "forest-1pass"
    metrics = (*OPTIMA, *LEAF_METRICS)
    needs = Needs(deletions=True, forest=True)
    afterwards = "bounds from the number of leaves"
    shares = Shares(table=0.45, stars=0.1, shifted=0.45)

    @classmethod
    def min_bytes(cls, requests: Sequence[Request]) -> int:
        return 12 << 10

    def _new_sketch(self, state: State) -> ForestSketch:
        return ForestSketch(self._setup, self.shares, state)

    def _exactly(self, graph: WholeGraph, query: Query) -> Answer:
        if "cycle" not in graph.solved:
            graph.solved["cycle"] = _has_cycle(graph)
        is_optimum = query.metric in OPTIMA
        answer = (
            solved_answer(graph, query, self._setup.budget_bytes)
            if is_optimum
            else degree_answer(graph, query)
        )
        return answer.warning(*[NOT_A_FOREST] * graph.solved["cycle"])


class ForestTwoPasses(ForestOnePass):
    name = method = "forest-2pass"
    needs = Needs(deletions=True, forest=True, passes=2)
    afterwards = "bounds from the numbers of leaves and of their neighbours"
    shares = Shares(table=0.2, stars=0.15, shifted=0.25)
    later_passes = SupportPass

    @classmethod
    def min_bytes(cls, requests: Sequence[Request]) -> int:
        return 16 << 10

    def begin_passes(self, query: Query) -> State | None:
        sketch, asked = self._held, {request.metric for request in self._setup.requests}
        if not isinstance(sketch, ForestSketch) or asked <= {"leaves", "non-leaves"}:
            return None
        room_bytes = int(self._setup.array_bytes * _INNER_SHARE)
        return first_state(sketch.read(query), sketch.degrees.census.stars, room_bytes)


def _has_cycle(graph: WholeGraph) -> bool:
    sets = UnionFind.holding(graph.vertices)
    for start in range(0, min(len(graph.u), graph.vertices), CHUNK):
        sets.link(*(end[start : start + CHUNK].astype(np.uint64) for end in (graph.u, graph.v)))
    return len(graph.u) > sets.used - sets.sets
