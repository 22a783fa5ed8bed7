"""Every registered method, for each of its metrics and on each kind of stream that it takes."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from processor import Gauge
from processor.errors import UsageError
from processor.estimators.registry import ESTIMATORS
from processor.planner import make_plan
from processor.promise import Promise
from tests.support import graphs
from tests.support.events import Events


@dataclass(frozen=True)
class Method:
    estimator: type
    metric: str
    stream: str

    def __str__(self):
        return f"{self.request}-{self.stream}"

    @property
    def request(self):
        return f"{self.metric}:{self.estimator.method}"

    def is_offered(self):
        try:
            plan = make_plan([self.request], 1 << 20, 0, Promise(self.stream))
        except UsageError:
            return False
        return plan.parts[0].estimator is self.estimator

    def gauge(self, memory, seed=0):
        return Gauge([self.request], memory=memory, seed=seed, stream=self.stream)

    def events(self, vertices):
        """Small clusters with weights and repeats, and with deletions if it takes them."""
        return _events(vertices, self.stream)


@cache
def _events(vertices, stream):
    edges = graphs.shuffled(graphs.clusters(vertices))
    events = Events.of(edges, np.random.default_rng(0).choice([1, 2, 2.5, 7], len(edges)))
    return events.with_noise(0.25) if stream == "dynamic" else events


_CANDIDATES = (
    Method(estimator, metric, stream)
    for estimator in ESTIMATORS
    for metric in estimator.metrics
    for stream in ("insert", "dynamic")
)
METHODS = [method for method in _CANDIDATES if method.is_offered()]
