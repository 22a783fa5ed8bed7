"""Theorem 9: when vertices arrive in random order, count those that have no earlier neighbour.

Such a vertex comes as a self-loop. The counter is exact, so all the error is the order's own. By
the paper's Lemma 3, its variance is at most the count plus a twelfth of the sum of squared degrees,
which a sketch estimates; so no bound on the degree is needed.
"""

from math import sqrt
from typing import Self

import numpy as np

from processor.estimators.base import Answer, Count, Needs, Query, Setup, State, sampled_count
from processor.estimators.components.census import surer
from processor.estimators.declared import checked, surely_seen, with_unseen
from processor.estimators.whole.base import Counts, Keys, WholeFirst
from processor.sketches.bounds import z_score
from processor.sketches.count_min import CountMin
from processor.sketches.hash_sample import HashSample

_NO_FIRST = "no vertex came without an earlier neighbour, as the first must; is this a list of edges?"


class _Arrivals:
    def __init__(self, setup: Setup, state: State) -> None:
        self._ends = CountMin(setup.array_bytes // 2, setup.seed, state.get("ends"))
        seen_bytes = min(setup.array_bytes // 2, 64 << 10)
        self._seen = HashSample(seen_bytes, setup.seed, **state.get("seen", {}))
        self._firsts: int = state.get("firsts", 0)

    def add(self, u: Keys, v: Keys, counts: Counts) -> None:
        self._ends.add(u, v, counts)
        self._seen.add(u)
        self._seen.add(v)
        self._firsts += int(np.count_nonzero(u == v))

    def estimate(self, query: Query) -> Answer:
        z, count, width = z_score(query.confidence), self._firsts, self._ends.cells.shape[1]
        squares = self._ends.sum_of_squares() * (1 + z / sqrt(2 * width))
        stderr = sqrt(count + max(squares - self._ends.cells[0].sum(), 0) / 12)
        seen = sampled_count(self._seen.count, self._seen.rate, surer(query.confidence))
        found = Count(count, max(count - z * stderr, 1), min(count + z * stderr + z * z, seen.high), stderr)
        answer = with_unseen(found, seen, query.declared_vertices).answer()
        answer = answer.assuming("each vertex arrives once")
        answer = checked(answer, surely_seen(seen), query.declared_vertices)
        return answer if count else answer.warning(_NO_FIRST)

    def state(self) -> State:
        return {"ends": self._ends.cells, "seen": self._seen.state(), "firsts": self._firsts}

    def merge(self, other: Self) -> None:
        raise NotImplementedError


class CarawayArrival(WholeFirst[_Arrivals]):
    name = method = "caraway-arrival"
    metrics = ("caro-wei",)
    needs = Needs(arrivals=True, random_order=True)
    afterwards = "a count of the vertices that come before their neighbours"

    def _new_sketch(self, state: State) -> _Arrivals:
        return _Arrivals(self._setup, state)
