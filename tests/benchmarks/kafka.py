"""Whole-process speed from a real broker on the same machine: beside the peers, and on Dask."""

import subprocess
from contextlib import contextmanager
from tempfile import TemporaryDirectory

from tests.benchmarks.process import EDGEGAUGE, PEER, in_turns, timed
from tests.benchmarks.speed import EDGES, report, write_edges
from tests.support.broker import Broker

MESSAGES, PARTITIONS = 10_000_000, 4
COMPONENTS = [*EDGEGAUGE, "run", "-m", "components", "--until-end"]


@contextmanager
def new_broker(folder):
    with TemporaryDirectory(dir=folder) as place, Broker(place, brief=False) as broker:
        yield broker


def topic_of(broker, path, form):
    topic = broker.new_topic(PARTITIONS)
    send = [*EDGEGAUGE, "send", path, broker.url(topic), "--out-format", form]
    subprocess.run(send, check=True, capture_output=True)
    return topic


def peers(folder):
    text, short = write_edges(folder / "edges.txt"), write_edges(folder / "short.txt", edges=MESSAGES)
    with new_broker(folder) as broker:
        packed, single = topic_of(broker, text, "packed"), topic_of(broker, short, "json")
        from_file, from_topic = in_turns([*COMPONENTS, text], [*COMPONENTS, broker.url(packed)], rounds=9)
        assert from_file.record["value"] == from_topic.record["value"]
        report("text file: components", from_file, EDGES)
        report("packed messages: components", from_topic, EDGES)

        source = [broker.servers, single, MESSAGES]
        ours, *loops = in_turns(
            [*COMPONENTS, broker.url(single)],
            [*PEER, "aiokafka_loop", *source],
            [*PEER, "confluent_loop", *source],
            rounds=3,
        )
        quix = timed(*PEER, "quix_streams", *source, folder / "quix", repeats=1)
        assert ours.record["exact"]
        assert (ours.record["events"], ours.record["value"]) == (MESSAGES, int(quix.output))
        names = ("components", "bare aiokafka loop", "bare confluent-kafka loop", "Quix Streams")
        for name, timing in zip(names, (ours, *loops, quix), strict=True):
            report(f"one JSON event a message: {name}", timing, MESSAGES)


def dask(folder, copies=8):
    """The stream is repeated, so that starting the cluster is a small part of the time."""
    lines = write_edges(folder / "short.jsonl", '{"u": %d, "v": %d}\n', edges=MESSAGES)
    files = [folder / f"copy-{number}.jsonl" for number in range(copies)]
    for file in files:
        file.hardlink_to(lines)
    with new_broker(folder) as broker:
        topics = [topic_of(broker, lines, "json") for _ in range(copies)]
        for kind, sources in (("files", files), ("topics", [broker.url(*topics)])):
            engines = {"local": [], "1 worker": ["--workers", "1"], "2 workers": ["--workers", "2"]}
            runs = in_turns(*([*COMPONENTS, *sources, *each] for each in engines.values()), rounds=3)
            assert (
                len({(run.record["exact"], run.record["value"], run.record["events"]) for run in runs}) == 1
            )
            for name, timing in zip(engines, runs, strict=True):
                report(f"JSON {kind}: {name}", timing, copies * MESSAGES)
