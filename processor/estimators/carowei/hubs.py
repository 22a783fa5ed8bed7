"""Subroutine 2 and Theorem 8: keep the sample's neighbours, and ignore the hubs among them at the end.

Against the paper's Lemma 4, removing hubs can raise the bound: a star's doubles. So the value is
the bound of the graph without them, which still bounds the largest independent set from below, and
the interval covers the bounds of both graphs.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from processor.estimators.base import Answer, Count, Needs, Query, Setup, State, sampled_count
from processor.estimators.carowei.caraway import winners
from processor.estimators.carowei.priorities import losses_of
from processor.estimators.components.census import surer
from processor.estimators.declared import checked, surely_seen, with_unseen
from processor.estimators.degrees.census import sampled_sum
from processor.estimators.degrees.stars import Stars, new_stars
from processor.estimators.request import Request
from processor.estimators.sampling.reading import audited
from processor.estimators.whole.base import Counts, Keys, WholeFirst
from processor.sketches.count_min import CountMin

_LEAST_HUB_DEGREE = 64
_WITHOUT_HUBS = "the value is the bound of the graph without its hubs; the interval covers both graphs"


class _Neighbours:
    def __init__(self, setup: Setup, state: State) -> None:
        self._setup = setup
        self._ends = CountMin(setup.array_bytes // 4, setup.seed, state.get("ends"))
        self._stars = new_stars(setup.array_bytes - self._ends.cells.nbytes, setup.seed, state.get("stars"))

    def add(self, u: Keys, v: Keys, counts: Counts) -> None:
        self._ends.add(u, v, counts)
        self._stars.update(u, v, counts)

    def estimate(self, query: Query) -> Answer:
        stars, confidence, declared = Stars.of(self._stars), query.confidence, query.declared_vertices
        # Well above what the sketch overcounts by.
        least = max(int(4 * self._ends.cells[0].mean()), _LEAST_HUB_DEGREE)
        is_hub, to_hub = (self._ends.at_most(keys) >= least for keys in (stars.centres, stars.neighbour))
        lost = losses_of(stars.centres[stars.centre_of], stars.neighbour, self._setup.seed)
        losses = np.zeros(len(stars.centres), np.uint8)
        np.bitwise_or.at(losses, stars.centre_of[~to_hub], lost[~to_hub])
        without = winners(losses[~is_hub], stars.rate, confidence)
        whole = sampled_sum(1 / (1 + stars.per_centre()), 1, stars.rate, confidence)
        count = Count(
            without.value, min(without.low, whole.low), max(without.high, whole.high), without.stderr
        )
        seen = sampled_count(len(stars.centres), stars.rate, surer(confidence))
        answer = with_unseen(count, seen, declared).answer(rate=stars.rate, hub_degree=least)
        answer = answer.warning(*[_WITHOUT_HUBS] * bool(is_hub.any() or to_hub.any()))
        answer = checked(answer, surely_seen(seen), declared)
        return audited(answer, self._stars, self._setup.promise.stream == "dynamic", sure=True)

    def state(self) -> State:
        return {"ends": self._ends.cells, "stars": self._stars.state()}

    def merge(self, other: Self) -> None:
        self._ends.cells[:] += other._ends.cells
        self._stars.merge(other._stars)


class CarawayHubs(WholeFirst[_Neighbours]):
    name = method = "caraway-hubs"
    metrics = ("caro-wei",)
    needs = Needs(deletions=True)

    @classmethod
    def min_bytes(cls, requests: Sequence[Request]) -> int:
        return 6 << 10

    def _new_sketch(self, state: State) -> _Neighbours:
        return _Neighbours(self._setup, state)
