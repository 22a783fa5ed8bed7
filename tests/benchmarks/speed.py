"""Whole-process speed and memory, beside the peers."""

import os
import subprocess

import numpy as np

from tests.benchmarks.process import EDGEGAUGE, PEER, timed
from tests.support import graphs
from tests.support.broker import Broker
from tests.support.events import Events

EDGES, IDS = 20_000_000, 5_000_000
MESSAGES, TREE = 5_000_000, 15_000_000


def write_edges(path, pattern="%d %d\n", edges=EDGES):
    """The same uniformly random graph each time."""
    if not path.exists():
        rng = np.random.default_rng(1)
        with path.open("w") as out:
            for _ in range(edges // 500_000):
                out.write(pattern * 500_000 % tuple(rng.integers(0, IDS, 1_000_000).tolist()))
        os.sync()  # or writing it back would take a core from the first runs
    return path


def report(name, timing, events, path=None):
    rate = f"{path.stat().st_size / timing.seconds / 1e6:5.0f} MB/s" if path else " " * 10
    speed = f"{timing.seconds:6.2f} s {events / timing.seconds / 1e6:6.2f} M/s {rate}"
    print(f"{name:44} {speed} {timing.peak_mib:6.0f} MiB", flush=True)


def components(*source, repeats=3):
    timing = timed(*EDGEGAUGE, "run", *source, "-m", "components", repeats=repeats)
    assert timing.record["exact"]
    return timing


def files(folder):
    text = write_edges(folder / "edges.txt")
    # In turns, so that a change in the machine's load falls on both.
    rounds = [(components(text, repeats=1), timed(*PEER, "pyarrow_scipy", text, repeats=1)) for _ in range(7)]
    ours, peer = (sorted(runs, key=lambda run: run.seconds)[3] for runs in zip(*rounds, strict=True))
    assert ours.record["value"] == int(peer.output)
    report("text: components", ours, EDGES, text)
    report("text: pyarrow + SciPy", peer, EDGES, text)
    report("text: vertices, edges and components", timed(*EDGEGAUGE, "run", text), EDGES, text)
    named = write_edges(folder / "edges.csv", "user-%d,user-%d\n")
    report("CSV with string ids: components", components(named), EDGES, named)
    lines = write_edges(folder / "edges.jsonl", '{"u": %d, "v": %d}\n')
    report("JSON Lines: components", components(lines), EDGES, lines)
    report("JSON Lines: a json.loads loop", timed(*PEER, "json_loop", lines, repeats=1), EDGES, lines)


def dynamic(folder):
    options = ["--stream", "dynamic", "--columns", "op=3"]
    text = write_edges(folder / "edges.txt")
    report("insert stream: components", components(text), EDGES, text)
    overflowing = timed(*EDGEGAUGE, "run", text, "-m", "components", *options[:2])
    report("the same as a dynamic stream, sampled", overflowing, EDGES, text)
    # NetworKit's time grows with the square of the graph, so it gets only the small one.
    for vertices in (9_000_000, 100_000):
        edges = graphs.shuffled(np.unique(graphs.clusters(vertices), axis=0))
        events = Events.of(edges).with_noise(0.5)
        events = events[events.u != events.v]
        rows = np.column_stack([events.u, events.v, events.sign])
        path = graphs.write_text(folder / "dynamic.txt", rows, "%d %d %d\n")
        ours = components(path, *options)
        assert ours.record["value"] == graphs.truth(edges)["components"]
        report(f"{len(events):,} insertions and deletions", ours, len(events), path)
    peer = timed(*PEER, "networkit_dynamic", path, repeats=1)
    assert int(peer.output) == ours.record["value"]
    report("the same by NetworKit", peer, len(events), path)


def methods(folder):
    """Each on a graph that overflows its budget, so that the time is that of ingesting."""
    text, tree, arrivals = write_edges(folder / "edges.txt"), folder / "tree.txt", folder / "arrivals.txt"
    subprocess.run([*EDGEGAUGE, "generate", "tree", "--vertices", f"{TREE}", "--out", tree], check=True)
    arrivals.write_bytes(b"0\n" + tree.read_bytes())
    carowei = ["degree-sample", "caraway", "caraway-hubs", f"caraway-online,solution={folder / 'set.txt'}"]
    forest = ["--graph", "forest", "--vertices", f"0..{TREE - 1}"]
    arriving = ["--stream", "vertex-arrival", "--order", "random"]
    for path, events, options, metrics in (
        (text, EDGES, [], [*(f"caro-wei:{each}" for each in carowei), "matching:bounds", "maximal-matching"]),
        (tree, TREE, forest, ["matching:forest-1pass"]),
        (arrivals, TREE, arriving, ["caro-wei:caraway-arrival"]),
    ):
        report(f"{path.name}: components", components(path, *options), events, path)
        for metric in metrics:
            timing = timed(*EDGEGAUGE, "run", path, *options, "-m", metric)
            report(f"{path.name}: {metric.partition(',')[0]}", timing, events, path)


def kafka(folder):
    text, short = write_edges(folder / "edges.txt"), write_edges(folder / "short.txt", edges=MESSAGES)
    with Broker(folder) as broker:
        packed, single = broker.new_topic(3), broker.new_topic(3)
        for path, topic, form in ((text, packed, "packed"), (short, single, "json")):
            send = [*EDGEGAUGE, "send", path, broker.url(topic), "--out-format", form]
            subprocess.run(send, check=True, capture_output=True)
        report("text: components", components(text), EDGES, text)
        report("Kafka, packed: components", components(broker.url(packed), "--until-end"), EDGES)
        report(
            "Kafka, one JSON event a message: components",
            components(broker.url(single), "--until-end"),
            MESSAGES,
        )
        report(
            "Kafka: a bare aiokafka loop",
            timed(*PEER, "aiokafka_loop", broker.servers, single, MESSAGES),
            MESSAGES,
        )


def memory(folder):
    """The default metrics, with checkpoints, on streams that overflow every budget."""
    long = folder / "long.packed"
    subprocess.run([*EDGEGAUGE, "generate", "clusters", "--vertices", "50000000", "--out", long], check=True)
    for source in (write_edges(folder / "edges.txt"), long):
        for mib, metrics in (
            (1, []),
            (16, []),
            (256, []),
            (256, ["-m", "components"]),
            (256, ["-m", "mst-weight"]),
            (256, ["-m", "components:vertex-sample"]),
            (256, ["-m", "vertex-connected"]),
            (256, ["-m", "bipartite"]),
            (256, ["-m", "dominating-set"]),
        ):
            state = folder / f"state-{source.name}-{mib}-{metrics[-1:]}"
            options = ["--memory", f"{mib}MiB", "--state", state, "--every", "2s", "--keep", "1", *metrics]
            peak = timed(*EDGEGAUGE, "run", source, *options, repeats=1).peak_mib
            run = f"{source.name:12} --memory {mib:3}MiB {' '.join(metrics):28}"
            print(f"{run} {peak:4.0f} MiB of {120 + 2 * mib}", flush=True)
