"""The common part of estimators that keep one GraphSample."""

from typing import ClassVar, Self

from processor.estimators.base import Edges, Estimator, Needs, Setup, State
from processor.estimators.sampling.graph_sample import Rule
from processor.estimators.sampling.reading import new_sample


class SampleEstimator(Estimator):
    needs = Needs(deletions=True)
    parameters = ("rate",)
    rule: ClassVar[Rule]

    def __init__(self, setup: Setup, state: State | None = None) -> None:
        self._setup, self._deletions = setup, setup.promise.stream == "dynamic"
        self._sample = new_sample(self.rule, setup, self._sample_bytes(setup), state)

    @staticmethod
    def _sample_bytes(setup: Setup) -> int:
        return setup.array_bytes

    def update(self, edges: Edges) -> None:
        self._sample.update(edges.u, edges.v, edges.sign)

    def state(self) -> State:
        return self._sample.state()

    def merge_obstacle(self, other: Self) -> str | None:
        return None

    def merge(self, other: Self) -> None:
        self._sample.merge(other._sample)
