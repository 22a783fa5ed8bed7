"""One components estimator for each class of weights, over the edges of that class or lighter.

With rank = vertices - components, the forest has rank(i) - rank(i-1) edges of class i. This is the
formula of Theorem 4 in Huang and Peng, "Dynamic graph stream algorithms in o(n) space", extended
to graphs that are not connected and to weights that are not small integers.
"""

from collections.abc import Callable
from copy import deepcopy
from math import fsum, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processor.estimators.base import Answer, Columns, Count, Estimator, Query, State
from processor.estimators.sampling.reading import UNMATCHED
from processor.estimators.weight.classes import WeightClass, cells_of, cheapest_join, combine

NewLevel = Callable[[State | None], Estimator]


class Ladder:
    def __init__(
        self, new_level: NewLevel, most: int, classes: list[WeightClass], states: list[State] | None = None
    ) -> None:
        self._new_level, self._most, self.classes = new_level, most, classes
        self.levels = [new_level(states[at] if states else None) for at in range(len(classes))]

    def add(
        self,
        u: NDArray[np.uint64],
        v: NDArray[np.uint64],
        weight: NDArray[np.float64],
        sign: NDArray[np.int8],
    ) -> None:
        edges = u != v
        u, v, weight, sign = u[edges], v[edges], weight[edges], sign[edges]
        cells = cells_of(weight)
        known, first_rows = np.unique(cells, return_index=True)
        start = 0
        # A new cell gets its class just before its first event, whatever the batches are.
        for row, cell in [*sorted(zip(first_rows.tolist(), known.tolist(), strict=True)), (len(u), None)]:
            if cell is None or not any(each.first_cell <= cell <= each.last_cell for each in self.classes):
                self._feed(*(column[start:row] for column in (u, v, weight, sign, cells)))
                start = row
                if cell is not None:
                    self._admit(WeightClass(cell, cell, float(weight[row]), float(weight[row])))

    def _feed(self, *columns: NDArray[Any]) -> None:
        u, v, weight, sign, cells = columns
        for each, level in zip(self.classes[::-1], self.levels[::-1], strict=True):
            level.update(Columns(u, v, None, sign))
            own = cells >= each.first_cell
            each.note(weight[own], cells[own])
            u, v, weight, sign, cells = (column[~own] for column in (u, v, weight, sign, cells))

    def _admit(self, new: WeightClass) -> None:
        at = sum(each.last_cell < new.first_cell for each in self.classes)
        self.classes.insert(at, new)
        # No edge of the new class has come yet, so its level starts as the one below it.
        levels = [*self.levels[:at], self.levels[at - 1] if at else self._new_level(None), *self.levels[at:]]
        if len(self.classes) > self._most:
            lower = cheapest_join(self.classes)
            self.classes[lower : lower + 2] = [self.classes[lower].joined(self.classes[lower + 1])]
            del levels[lower]
        self.levels = levels
        for index in range(1, len(levels)):
            if levels[index] is levels[index - 1]:
                levels[index] = self._copy(levels[index])

    def _copy(self, level: Estimator) -> Estimator:
        return self._new_level(deepcopy(level.state()))

    def copy(self) -> "Ladder":
        return Ladder(
            self._new_level,
            self._most,
            deepcopy(self.classes),
            [deepcopy(level.state()) for level in self.levels],
        )

    def merge(self, other: "Ladder") -> None:
        classes = combine(self.classes + other.classes, self._most)
        levels = []
        for each in classes:
            ours, theirs = self._up_to(each.last_cell), other._up_to(each.last_cell)
            levels.append(self._copy(ours) if ours else self._new_level(None))
            if theirs:
                levels[-1].merge(theirs)
        self.classes, self.levels = classes, levels

    def _up_to(self, cell: int) -> Estimator | None:
        count = sum(each.last_cell <= cell for each in self.classes)
        return self.levels[count - 1] if count else None

    def estimate(self, confidence: float) -> Answer:
        each = 1 - (1 - confidence) / (2 * len(self.levels))
        answers = [
            [level.estimate(Query(metric, each)) for metric in ("vertices", "components")]
            for level in self.levels
        ]
        ranks = [_rank(vertices.count(), components.count()) for vertices, components in answers]
        # Rank never falls as edges are added, so each level bounds its neighbours too.
        lows = np.maximum.accumulate([rank.low for rank in ranks])
        highs = np.maximum(np.minimum.accumulate([rank.high for rank in ranks][::-1])[::-1], lows)
        values = np.maximum.accumulate(np.clip([rank.value for rank in ranks], lows, highs))
        light, typical, heavy = (
            np.array([getattr(each, end) for each in self.classes]) for end in ("low", "typical", "high")
        )
        low = min(
            _weigh(light, np.append(np.minimum(highs[:-1], top), top))
            for top in np.clip([0, *highs], lows[-1], highs[-1])
        )
        # A class has no more forest edges than events, which tames a few very heavy weights. One of a
        # single weight goes without, since the count of events depends on how shards were merged.
        events = np.array([each.events if each.low < each.high else highs[-1] for each in self.classes])
        above = events.sum() - events.cumsum()
        high = max(
            _weigh(heavy, np.maximum(lows, top - above))
            for top in np.clip([highs[-1], *(lows + above)], lows[-1], highs[-1])
        )
        stderr = sqrt(
            sum(
                (step * rank.stderr) ** 2
                for step, rank in zip(np.diff(typical, append=0), ranks, strict=True)
            )
        )
        parts = [answer for pair in answers for answer in pair]
        return Answer(
            value=min(max(_weigh(typical, values), low), high),
            low=low,
            high=high,
            stderr=stderr,
            exact=low == high and all(answer.exact for answer in parts),
            assumes=tuple(dict.fromkeys(text for answer in parts for text in answer.assumes)),
            warnings=tuple(text for answer in parts for text in answer.warnings if UNMATCHED in text)[:1],
            detail={"classes": [[each.low, each.high] for each in self.classes]},
        )


def _rank(vertices: Count, components: Count) -> Count:
    """Every vertex here has an edge, so the rank is at least half of them."""
    low = max(vertices.low - components.high, vertices.low / 2)
    stderr = sqrt(vertices.stderr**2 + components.stderr**2)
    return Count(vertices.value - components.value, low, max(vertices.high - components.low, low), stderr)


def _weigh(weights: NDArray[np.float64], ranks: NDArray[np.float64]) -> float:
    return fsum(weights * np.diff(ranks, prepend=0))
