"""The optima of any graph, bounded from both sides by a greedy matching and a sample of the degrees."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from processor.estimators.base import Answer, Count, Needs, Query, Setup, State
from processor.estimators.degrees.census import DegreeCensus
from processor.estimators.degrees.sample import DegreeSketch
from processor.estimators.optima.greedy import blocked_vertices
from processor.estimators.optima.greedy_matching import GreedyMatching
from processor.estimators.optima.inequalities import OPTIMA, Facts, optimum_answer
from processor.estimators.optima.solve import solved_answer
from processor.estimators.request import Request
from processor.estimators.whole.base import Counts, Keys, WholeFirst
from processor.estimators.whole.graph import WholeGraph

_GREEDY_SHARE = 0.6


def each_fact(confidence: float) -> float:
    """An interval rests on the sides of up to eight facts, which must hold together."""
    return 1 - (1 - confidence) / 4


def sampled_facts(census: DegreeCensus, query: Query, setup: Setup) -> Facts:
    each = each_fact(query.confidence)
    return Facts(
        isolated=census.isolated(query, each),
        linked=census.vertices(each, 1),
        leaves=census.vertices(each, 1, 1),
        inner=census.vertices(each, 2),
        caro_wei=census.caro_wei(each, 1),
        light_ends=census.light_ends(each),
        heavy_ends=census.heavy_ends(each),
        max_degree=setup.promise.max_degree
        if census.highest_degree <= (setup.promise.max_degree or 0)
        else None,
    )


def with_degree_promise(answer: Answer, facts: Facts, setup: Setup) -> Answer:
    if facts.max_degree:
        return answer.assuming(f"max-degree={facts.max_degree}")
    broken = (
        f"a vertex has more neighbours than --max-degree {setup.promise.max_degree}, which is not relied on"
    )
    return answer.warning(*[broken] * bool(setup.promise.max_degree))


class _Sketch:
    def __init__(self, setup: Setup, state: State) -> None:
        self._setup, self._greedy = setup, None
        share = 1.0
        if setup.promise.stream != "dynamic":
            greedy_bytes, share = int(setup.array_bytes * _GREEDY_SHARE), 1 - _GREEDY_SHARE
            self._greedy = GreedyMatching(greedy_bytes, setup.seed, **state.get("matched", {}))
        self._degrees = DegreeSketch(setup, 0.75 * share, 0.25 * share, state)

    def add(self, u: Keys, v: Keys, counts: Counts) -> None:
        self._degrees.add(u, v, counts)
        if self._greedy:
            self._greedy.add(u, v)

    def estimate(self, query: Query) -> Answer:
        facts, each = sampled_facts(self._degrees.census, query, self._setup), each_fact(query.confidence)
        if greedy := self._greedy:
            # Every edge has an end that is matched, or that passed for matched.
            blocked, ends = blocked_vertices(greedy, facts.linked, each), 2 * greedy.size
            cover = Count(ends + blocked.value, ends, ends + blocked.high, 0)
            facts = replace(facts, greedy=Count.exactly(greedy.size), cover=cover)
        answer = with_degree_promise(optimum_answer(facts, query.metric, each), facts, self._setup)
        return self._degrees.audited(answer, query)

    def state(self) -> State:
        return self._degrees.state() | ({"matched": self._greedy.state()} if self._greedy else {})

    def merge(self, other: Self) -> None:
        self._degrees.merge(other._degrees)


class Bounds(WholeFirst[_Sketch]):
    name = method = "bounds"
    metrics = OPTIMA
    needs = Needs(deletions=True)
    afterwards = "bounds from a greedy matching and a sample of the degrees"

    @classmethod
    def min_bytes(cls, requests: Sequence[Request]) -> int:
        return 8 << 10

    def _new_sketch(self, state: State) -> _Sketch:
        return _Sketch(self._setup, state)

    def _exactly(self, graph: WholeGraph, query: Query) -> Answer:
        return solved_answer(graph, query, self._setup.budget_bytes)

    def merge_room(self) -> float:
        return super().merge_room() if self._setup.promise.stream == "dynamic" else 0

    def merge_obstacle(self, other: Self) -> str | None:
        overflowed = isinstance(self._held, _Sketch) or isinstance(other._held, _Sketch)
        if overflowed and self._setup.promise.stream != "dynamic":
            return "bounds merges only while both sides are exact, or with --stream dynamic"
        return None
