"""What one pass over a forest can tell: Theorems 16, 18 and 20."""

from dataclasses import dataclass, replace
from typing import Any, Self

from processor.estimators.base import Answer, Count, Query, Setup, State
from processor.estimators.degrees.sample import DegreeSketch
from processor.estimators.optima.bounds import each_fact, sampled_facts, with_degree_promise
from processor.estimators.optima.inequalities import OPTIMA, Facts, optimum_answer
from processor.estimators.optima.shifted import Recovered, ShiftedDegrees
from processor.estimators.whole.base import Counts, Keys
from processor.sketches.level_recovery import MOST_LENGTH

NOT_A_FOREST = "the graph has a cycle, so --graph forest does not hold and is not relied on"
_NO_REPEATS = "no live edge is repeated"
_SAMPLE_ONLY = "only a sample of the degrees is used, which is weak where few vertices are not leaves"


@dataclass(frozen=True)
class Shares:
    """Of the budget. The degree table takes the share of the shifted degrees if there are none."""

    table: float
    stars: float
    shifted: float


@dataclass(frozen=True)
class Reading:
    facts: Facts
    support: Count
    notes: Answer  # only what it assumes, its warnings and its detail
    non_leaves: Recovered | None = None  # all the vertices whose degree is not 1

    def answer(self, query: Query) -> Answer:
        facts = self.facts
        if query.metric in OPTIMA:
            answer = optimum_answer(facts, query.metric, each_fact(query.confidence))
        else:
            answer = {"leaves": facts.leaves, "non-leaves": facts.inner}.get(
                query.metric, self.support
            ).answer()
        if answer.low == answer.high and isinstance(answer.low, float):
            answer = Answer.exactly(int(answer.low))
        return replace(
            answer, assumes=self.notes.assumes, warnings=self.notes.warnings, detail=self.notes.detail
        )

    def stored(self) -> dict[str, Any]:
        notes, support = self.notes, [float(part) for part in vars(self.support).values()]
        return {
            "facts": self.facts.stored(),
            "support": support,
            "notes": [list(notes.assumes), list(notes.warnings), notes.detail],
        }

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        assumes, warnings, detail = stored["notes"]
        notes = Answer(None, None, None, None, False, tuple(assumes), tuple(warnings), detail)
        return cls(Facts.restore(stored["facts"]), Count(*stored["support"]), notes)


class ForestSketch:
    def __init__(self, setup: Setup, shares: Shares, state: State) -> None:
        self._setup, self._shifted, ids = setup, None, setup.promise.id_range
        if ids and ids[1] - ids[0] < MOST_LENGTH:
            shifted_bytes = int(setup.array_bytes * shares.shifted)
            self._shifted = ShiftedDegrees(shifted_bytes, ids, setup.seed, state.get("shifted"))
        self.degrees = DegreeSketch(
            setup, shares.table + shares.shifted * (not self._shifted), shares.stars, state
        )

    def add(self, u: Keys, v: Keys, counts: Counts) -> None:
        self.degrees.add(u, v, counts)
        if self._shifted:
            self._shifted.add(u, v, counts)

    def state(self) -> State:
        return self.degrees.state() | ({"shifted": self._shifted.array} if self._shifted else {})

    def merge(self, other: Self) -> None:
        self.degrees.merge(other.degrees)
        if self._shifted and other._shifted:
            self._shifted.merge(other._shifted)

    def estimate(self, query: Query) -> Answer:
        return self.read(query).answer(query)

    def read(self, query: Query) -> Reading:
        # Each fact is where several estimates meet, and all of those must hold.
        surer = replace(query, confidence=each_fact(query.confidence))
        census, each = self.degrees.census, each_fact(surer.confidence)
        facts, non_leaves = sampled_facts(census, surer, self._setup), None
        notes = self.degrees.audited(Answer(None, None, None, None), query)
        notes = with_degree_promise(notes, facts, self._setup)
        if census.has_repeats:
            notes = notes.warning(f"edges repeat, so {_SAMPLE_ONLY}")
        elif not self._shifted:
            notes = notes.assuming(_NO_REPEATS).warning(
                f"without --vertices A..B, of up to 2^31 ids, {_SAMPLE_ONLY}"
            )
        else:
            notes, non_leaves = notes.assuming(_NO_REPEATS), self._shifted.other_than(1)
            facts = _sharpened(facts, non_leaves, self._shifted.other_than(2), self._shifted.length, each)
        support = census.support_vertices(each)
        support = tightest(support, _between(0, facts.leaves.high))
        sure = (
            facts.linked.high if facts.linked.low == facts.linked.high else census.vertices(1 - 1e-9, 1).high
        )
        if census.distinct_edges_at_least >= max(sure, 1):
            return Reading(facts, support, notes.warning(NOT_A_FOREST), _if_whole(non_leaves))
        trees = _between(1, facts.leaves.high / 2)
        if not census.has_repeats:
            n, edges = facts.linked, census.events
            trees = tightest(Count(n.value - edges, n.low - edges, n.high - edges, n.stderr), trees)
        support = tightest(support, _between(trees.low, facts.inner.high + 2 * trees.high))
        return Reading(
            replace(facts, trees=trees), support, notes.assuming("graph=forest"), _if_whole(non_leaves)
        )


def _if_whole(recovered: Recovered | None) -> Recovered | None:
    return recovered if recovered and recovered.rate == 1 else None


def _sharpened(facts: Facts, less_one: Recovered, less_two: Recovered, vertices: int, each: float) -> Facts:
    samples = (less_one, less_two)
    isolated = tightest(
        facts.isolated, *(count for one in samples for count in one.count(one.degrees == 0, each))
    )
    linked = tightest(_less(Count.exactly(vertices), isolated), facts.linked)
    inner = tightest(facts.inner, *less_one.count(less_one.degrees > 1, each))
    leaves = tightest(facts.leaves, *less_two.count(less_two.degrees == 1, each))
    return replace(
        facts,
        isolated=isolated,
        linked=linked,
        inner=tightest(inner, _less(linked, leaves)),
        leaves=tightest(leaves, _less(linked, inner)),
    )


def _less(total: Count, part: Count) -> Count:
    return Count(
        total.value - part.value, total.low - part.high, total.high - part.low, total.stderr + part.stderr
    )


def _between(low: float, high: float) -> Count:
    return Count((low + high) / 2, min(low, high), high, 0)


def tightest(*counts: Count) -> Count:
    """Of several estimates of one number. Where they contradict each other, the narrowest stands."""
    best = min(counts, key=lambda count: count.high - count.low)
    low, high = max(count.low for count in counts), min(count.high for count in counts)
    low, high = (low, high) if low <= high else (max(best.low, 0), max(best.high, 0))
    return Count(min(max(best.value, low), high), low, high, best.stderr)
