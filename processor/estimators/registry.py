"""Every estimator. For each metric, the planner prefers them in this order."""

from processor.estimators.base import Estimator
from processor.estimators.components.fragments import Fragments
from processor.estimators.counts.distinct import EdgeCount, VertexCount

ESTIMATORS: tuple[type[Estimator], ...] = (
    VertexCount,
    EdgeCount,
    Fragments,
)

BY_NAME = {estimator.name: estimator for estimator in ESTIMATORS}
METRICS = tuple(dict.fromkeys(metric for estimator in ESTIMATORS for metric in estimator.metrics))
