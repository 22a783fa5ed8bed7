"""Claimed bounds against measured ones."""

from dataclasses import dataclass

import numpy as np

from tests.support.events import Events


@dataclass
class Accuracy:
    worst_error: float  # as a share of the vertices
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


def measure(metric, stream, answers, bytes_per_vertex, seeds):
    """`stream` is Events, or an array of edges to insert."""
    events = stream if isinstance(stream, Events) else Events.of(stream)
    expected, memory = answers[metric.partition(":")[0]], int(bytes_per_vertex * answers["vertices"])
    kind = "dynamic" if (events.sign < 0).any() else "insert"
    estimates = [events.measure(metric, memory=memory, seed=seed, stream=kind)[0] for seed in range(seeds)]
    return Accuracy(
        max(abs(estimate.value - expected) for estimate in estimates) / answers["vertices"],
        float(np.median([abs(estimate.value / expected - 1) for estimate in estimates])),
        float(np.mean([covers(estimate, expected) for estimate in estimates])),
        max(estimate.high - estimate.low for estimate in estimates) / answers["vertices"],
    )
