"""Degrees from a sample of vertices, under insertions and deletions.

Most of the budget holds many vertices with a small summary each, which gives a low degree exactly.
The rest holds fewer vertices with all their edges, which gives the high ones. Both count different
neighbours, not events.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from processor.estimators.base import Answer, Needs, Query, Setup, State, distribution_answer
from processor.estimators.components.census import surer
from processor.estimators.declared import checked, with_unseen
from processor.estimators.degrees.census import DegreeCensus
from processor.estimators.degrees.degree_table import DegreeTable
from processor.estimators.degrees.stars import Stars, new_stars
from processor.estimators.request import Request
from processor.estimators.sampling.reading import MATCHED_DELETIONS, unmatched_deletion
from processor.estimators.whole.base import Counts, Keys, WholeFirst

LEAF_METRICS = ("leaves", "non-leaves", "support-vertices")
# 400,000 vertices: a larger sample would slow the stream for an error that is already under 0.2%.
_MOST_TABLE_BYTES = 16 << 20
_FRAMING_BYTES = 256


class DegreeSketch:
    def __init__(self, setup: Setup, table_share: float, star_share: float, state: State) -> None:
        self._deletions, budget = setup.promise.stream == "dynamic", setup.array_bytes - _FRAMING_BYTES
        table_bytes = min(int(budget * table_share), _MOST_TABLE_BYTES)
        self._table = DegreeTable(table_bytes, setup.seed, self._deletions, **state.get("degrees", {}))
        self._stars = new_stars(int(budget * star_share), setup.seed, state.get("stars"))
        self._census: DegreeCensus | None = None

    def add(self, u: Keys, v: Keys, counts: Counts) -> None:
        self._census = None
        self._table.add(u, v, counts)
        self._stars.update(u, v, counts)

    def state(self) -> State:
        return {"degrees": self._table.state(), "stars": self._stars.state()}

    def merge(self, other: Self) -> None:
        self._census = None
        self._table.merge(other._table)
        self._stars.merge(other._stars)

    @property
    def census(self) -> DegreeCensus:
        self._census = self._census or DegreeCensus(self._table, Stars.of(self._stars))
        return self._census

    def estimate(self, query: Query) -> Answer:
        census, confidence = self.census, query.confidence
        if query.metric == "degrees":
            answer = distribution_answer(census.by_degree(query))
        elif query.metric == "caro-wei":
            seen = census.vertices(surer(confidence))
            answer = with_unseen(census.caro_wei(confidence), seen, query.declared_vertices).answer()
        elif query.metric == "support-vertices":
            answer = census.support_vertices(confidence).answer()
        else:
            answer = census.vertices(confidence, *((1, 1) if query.metric == "leaves" else (2,))).answer()
        return self.audited(answer, query)

    def audited(self, answer: Answer, query: Query) -> Answer:
        census = self.census
        answer = replace(answer, detail={**answer.detail, "rate": census.rate})
        answer = checked(answer, census.vertices(1 - 1e-6).low, query.declared_vertices)
        if not self._deletions:
            return answer
        warnings = [unmatched_deletion("an edge")] * census.has_unmatched_deletion
        return answer.assuming(MATCHED_DELETIONS).warning(*warnings)


class DegreeSample(WholeFirst[DegreeSketch]):
    name = method = "degree-sample"
    metrics = ("degrees", "caro-wei", *LEAF_METRICS)
    needs = Needs(deletions=True)

    @classmethod
    def min_bytes(cls, requests: Sequence[Request]) -> int:
        return 6 << 10

    def _new_sketch(self, state: State) -> DegreeSketch:
        return DegreeSketch(self._setup, 0.75, 0.25, state)
