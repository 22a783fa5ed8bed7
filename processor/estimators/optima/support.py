"""The second pass over a forest, which counts the vertices next to a leaf: Subroutines 3 and 4.

Subroutine 3 asks which neighbours of the sampled vertices are leaves. Subroutine 4 is exact, and
runs when the first pass recovered every vertex that is not a leaf.
"""

from dataclasses import replace

import numpy as np

from processor.estimators.base import Answer, Count, Edges, LaterPasses, Query, Setup, State, sampled_count
from processor.estimators.degrees.stars import Stars
from processor.estimators.optima.bounds import each_fact
from processor.estimators.optima.forest_sketch import Reading, tightest
from processor.estimators.optima.tally import BYTES_EACH, Tally, new_tally
from processor.estimators.whole.base import counts_of


def first_state(reading: Reading, stars: Stars, room_bytes: int) -> State:
    """The sample's neighbours take up to twice the bytes of its stars. `room_bytes` is for the rest."""
    keys, rows, centres = np.unique(stars.neighbour, return_index=True, return_counts=True)
    rows = rows[centres == 1]
    # A leaf has no event but those that join it to its centre, so its count will end at 0.
    neighbours = new_tally(keys[centres == 1], -stars.events[rows], stars.centre_of[rows].astype(np.int64))
    state = {"reading": reading.stored(), "rate": stars.rate, "neighbours": neighbours}
    if (found := reading.non_leaves) and BYTES_EACH * (count := int((found.degrees > 1).sum())) <= room_bytes:
        inner = found.keys[found.degrees > 1]
        state["inner"] = new_tally(inner, np.zeros(count, np.int32), np.zeros(count, np.int64))
    return state


class SupportPass(LaterPasses):
    def __init__(self, setup: Setup, state: State) -> None:
        self._fixed = {key: state[key] for key in ("reading", "rate")}
        self._tallies = {
            key: Tally(key == "neighbours", **state[key]) for key in ("neighbours", "inner") if key in state
        }

    def update(self, edges: Edges) -> None:
        counts = counts_of(edges)
        for tally in self._tallies.values():
            tally.add(edges.u, edges.v, counts)

    def end_pass(self) -> bool:
        return False

    def estimate(self, query: Query) -> Answer:
        reading = Reading.restore(self._fixed["reading"])
        counts, centres = self._tallies["neighbours"].read()
        found = len(np.unique(centres[counts == 0]))
        support = sampled_count(found, self._fixed["rate"], each_fact(query.confidence))
        if inner := self._tallies.get("inner"):
            leaves, _ = inner.read()
            # Line 20: every leaf must have turned up, at a recovered vertex or in a lone edge.
            if leaves.sum() + 2 * inner.elsewhere == reading.facts.leaves.value:
                support = Count.exactly(int((leaves > 0).sum()) + 2 * inner.elsewhere)
        support = tightest(support, reading.support)
        return replace(reading, facts=replace(reading.facts, support=support), support=support).answer(query)

    def state(self) -> State:
        return self._fixed | {key: tally.state() for key, tally in self._tallies.items()}
