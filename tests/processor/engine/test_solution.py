"""The independent set that caraway-online writes."""

import json
import random
import time
from pathlib import Path

import numpy as np
import pytest

from processor import Gauge
from tests.support import graphs

ONLINE = ["-m", "caro-wei:caraway-online,solution=set.txt", "--memory", "64KiB"]


def chosen():
    return Path("set.txt").read_text().splitlines()


def test_it_is_valid_at_every_checkpoint_however_the_run_is_killed(daemon, edgegauge):
    edges = graphs.shuffled(graphs.clusters(80_000))
    run = ["run", graphs.write_text(Path("in"), edges, "%d %d\n"), *ONLINE, "--every", "300"]
    last = edgegauge(*run[:-2]).records[-1]
    undisturbed, chance = sorted(chosen()), random.Random(0)
    assert last["low"] <= len(undisturbed) == last["detail"]["solution_size"] <= last["high"]
    for _ in range(8):
        running = daemon(*run, "--state", "s")
        running.until(lambda running=running: running.records)
        time.sleep(chance.uniform(0, 0.05))
        assert running.kill()
        published, members = running.records[-1]["events"], np.array(chosen(), int)
        assert not np.isin(edges[:published], members).all(axis=1).any()
        assert len(members) >= 0.4 * len(np.unique(edges[:published]))
    assert edgegauge("replay", "s", "--every", "1h").status == 0
    assert sorted(chosen()) == sorted(map(str, members))
    assert edgegauge(*run[:-2], "--state", "s").records[-1]["detail"] == last["detail"]
    assert sorted(chosen()) == undisturbed


def test_it_holds_the_users_own_ids(edgegauge):
    lone = ["é x", "007", "-5", "12", str(2**70)]
    rows = [[vertex, None] for vertex in [*lone, "two\nlines", '"q"']] + [["a", "b"]]
    Path("in").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert edgegauge("run", "in", *ONLINE).status == 0
    assert set(chosen()) - {*lone, '"two\\nlines"', '"\\"q\\""'} in ({"a"}, {"b"})
    assert len(chosen()) == 8


def test_a_lost_file_is_written_again_and_a_lost_journal_is_named(edgegauge):
    run = ["run", graphs.write_text(Path("in"), graphs.clusters(99)), *ONLINE, "--state", "s"]
    assert edgegauge(*run).status == 0
    before = chosen()
    Path("set.txt").unlink()
    assert (edgegauge(*run).status, chosen()) == (0, before)
    Path("s/solution-0.journal").write_bytes(b"")
    assert "solution-0.journal is missing or damaged" in edgegauge(*run).error(1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["caro-wei,solution=in"], "both an output and a source"),
        (["caro-wei,solution=no/such/file"], "cannot keep the independent set"),
        (["caro-wei,solution=."], "not a regular file"),
        (["caro-wei:caraway,solution=x"], "takes no parameter"),
        (["caro-wei,solution=x", "--window", "1h"], "--window"),
        (["caro-wei,solution=x", "--stream", "dynamic"], "cannot take the deletions"),
    ],
)
def test_a_mistake_gets_a_message(edgegauge, arguments, cause):
    Path("in").write_text("1 2\n")
    assert cause in edgegauge("run", "in", "-m", *arguments).error()


def test_a_gauge_writes_no_file():
    with pytest.raises(ValueError, match="edgegauge run"):
        Gauge(ONLINE[1])
