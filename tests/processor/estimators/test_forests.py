"""Forests that do not fit, in one pass and in two."""

from functools import cache

import numpy as np
import pytest

from processor import Gauge
from processor.estimators.degrees.sample import LEAF_METRICS
from tests.support import graphs
from tests.support.accuracy import covers
from tests.support.events import Events
from tests.support.methods import after_all_passes, gauge_with_passes

THREE = ["independent-set", "dominating-set", "matching"]
FACTORS = {1: (3 / 2, 3, 2), 2: (4 / 3, 2, 3 / 2)}
forests = cache(graphs.forests)


def measure(metrics, events, vertices, memory, passes, seed=0):
    promise = {"vertices": vertices, "graph": "forest", "stream": "dynamic", "passes": passes}
    return after_all_passes(events.into(gauge_with_passes(metrics, memory, seed, **promise)), events)


@pytest.mark.parametrize("kind", forests(100))
def test_a_million_vertices_from_one_mib(kind):
    edges = forests(10**6)[kind]
    answers, events = graphs.forest_answers(edges, 10**6), Events.of(graphs.shuffled(edges)).with_noise(0.25)
    for passes, factors in FACTORS.items():
        for seed in range(2):
            estimates = measure(THREE, events, range(10**6), "1MiB", passes, seed)
            for estimate, factor in zip(estimates, factors, strict=True):
                assert (estimate.method, estimate.warnings) == (f"forest-{passes}pass", [])
                assert (
                    estimate.low <= answers[estimate.metric] <= estimate.high <= 1.35 * factor * estimate.low
                )


@pytest.mark.parametrize(
    ("kind", "passes", "exact"),
    [
        ("path", 1, LEAF_METRICS[:2]),
        ("50 stars", 1, LEAF_METRICS[:2]),
        ("50 stars", 2, [*THREE, *LEAF_METRICS]),
    ],
)
def test_few_leaves_or_few_others_are_recovered_exactly(kind, passes, exact):
    edges = np.concatenate([forests(50_000)[kind], [[50_001, 50_002]]])
    answers = graphs.forest_answers(edges, 50_009)
    for estimate in measure(exact, Events.of(edges + 7), range(7, 50_016), "128KiB", passes):
        assert (estimate.value, estimate.exact) == (answers[estimate.metric], True), estimate.metric


@pytest.mark.parametrize("vertices", [range(60_000), 60_000], ids=["ids", "count"])
@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("kind", forests(100))
def test_intervals_hold_with_isolated_vertices_and_repeats(kind, repeats, vertices):
    edges = forests(40_000)[kind]
    answers, events = graphs.forest_answers(edges, 60_000), Events.of(np.tile(edges, (repeats, 1)))
    runs = [measure([*answers], events, vertices, "128KiB", 2, seed) for seed in range(10)]
    estimates = [estimate for run in runs for estimate in run]
    assert np.mean([covers(estimate, answers[estimate.metric]) for estimate in estimates]) >= 0.9
    assert max(estimate.high - estimate.low for estimate in estimates) <= 0.55 * 60_000
    hint = "edges repeat" if repeats > 1 else "without --vertices A..B" if vertices == 60_000 else ""
    assert [hint in warning for warning in runs[0][0].warnings] == [True] * bool(hint)


def test_shifted_degrees_restore_and_merge():
    events = Events.of(graphs.shuffled(forests(50_000)["50 stars"]))
    whole, one, other = (
        Gauge(THREE, memory="64KiB", graph="forest", vertices=range(50_000)) for _ in range(3)
    )
    one = Gauge.from_bytes(events[::2].into(one).to_bytes())
    one.merge(events[1::2].into(other))
    assert one.estimates() == events.into(whole).estimates()
    assert len(one.to_bytes()) <= 64 << 10


@pytest.mark.parametrize("memory", ["64KiB", "64MiB"])
def test_a_cycle_disproves_the_promise(memory):
    ring = np.concatenate([forests(50_000)["path"], [[0, 49_999]]])
    (estimate,) = measure(["matching"], Events.of(ring), range(50_000), memory, 1)
    assert "--graph forest does not hold" in estimate.warnings[0]
    assert "graph=forest" not in estimate.assumes
    assert covers(estimate, 25_000)


def test_a_method_names_what_it_needs():
    with pytest.raises(ValueError, match="needs --graph forest and --passes 2; use -m matching:bounds"):
        Gauge("matching:forest-2pass")
