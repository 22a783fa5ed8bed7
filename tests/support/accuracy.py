"""Claimed bounds against measured ones."""

from dataclasses import dataclass

import numpy as np

from processor import Gauge


@dataclass
class Accuracy:
    median_error: float  # as a share of the truth
    coverage: float
    widest: float  # as a share of the vertices


def covers(estimate, expected):
    """A distribution covers if every label that it lists does."""
    if isinstance(expected, dict):
        return all(
            estimate.low[label] <= expected.get(label, 0) <= estimate.high[label] for label in estimate.value
        )
    return estimate.low <= expected <= estimate.high


def measure(metric, edges, answers, bytes_per_vertex, seeds, **promises):
    expected, estimates = answers[metric.partition(":")[0]], []
    u, v = np.ascontiguousarray(edges.T)
    for seed in range(seeds):
        gauge = Gauge([metric], memory=int(bytes_per_vertex * answers["vertices"]), seed=seed, **promises)
        gauge.update(u, v)
        estimates += gauge.estimates()
    return Accuracy(
        float(np.median([abs(estimate.value / expected - 1) for estimate in estimates])),
        float(np.mean([covers(estimate, expected) for estimate in estimates])),
        max(estimate.high - estimate.low for estimate in estimates) / answers["vertices"],
    )
