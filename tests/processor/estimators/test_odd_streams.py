"""On streams that suit no method, each still gives a record that can be published, and a sane one."""

import json
from functools import cache

import numpy as np
import pytest

from connectors.serialize import serialize
from tests.support import gadgets, graphs
from tests.support.events import Events
from tests.support.methods import METHODS, after_all_passes


@cache
def streams(deletions):
    ids, clusters = np.arange(4000), Events.of(graphs.clusters(4000))
    found = {
        "one clique": Events.of(gadgets.cliques(100, 100)),
        "one star": Events.of(np.column_stack([ids * 0, ids + 1])),
        "no edges": Events.of(np.column_stack([ids, ids])),
        "one edge, over and over": clusters + Events.of([[1, 2]] * 70_000),
    }
    undone = Events(clusters.u, clusters.v, clusters.weight, -clusters.sign)
    return found | ({"emptied": clusters + undone, "only deletions": undone} if deletions else {})


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_the_record_is_sane(method):
    for name, events in streams(method.stream == "dynamic").items():
        gauge = events.into(method.gauge("16KiB"))
        for estimate in (*gauge.estimates(), *after_all_passes(gauge, events)):
            record = json.loads(serialize(vars(estimate), "json"))
            assert record == json.loads(json.dumps(vars(estimate), allow_nan=False)), name
            ends = [record[end] for end in ("low", "value", "high")]
            if isinstance(estimate.value, dict):
                assert all(0 <= ends[0][key] <= ends[1][key] <= ends[2][key] for key in ends[1]), name
            elif estimate.value is not None:
                assert 0 <= ends[0] <= ends[1] <= ends[2], name
