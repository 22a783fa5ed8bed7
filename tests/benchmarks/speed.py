"""Whole-process speed and memory, beside the peers."""

import os
import subprocess
import sys

import numpy as np

from tests.benchmarks.process import EDGEGAUGE, PEER, in_turns, timed
from tests.support import graphs
from tests.support.events import Events

EDGES, IDS = 20_000_000, 5_000_000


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
    ours, three, peer = in_turns(
        [*EDGEGAUGE, "run", text, "-m", "components"],
        [*EDGEGAUGE, "run", text],
        [*PEER, "pyarrow_scipy", text],
    )
    assert ours.record["exact"]
    assert ours.record["value"] == three.record["value"] == int(peer.output)
    report("text: components", ours, EDGES, text)
    report("text: vertices, edges and components", three, EDGES, text)
    report("text: pyarrow + SciPy", peer, EDGES, text)
    for name in ("NetworKit", "igraph", "NetworkX"):
        peer = timed(*PEER, f"{name.lower()}_static", text, repeats=1)
        assert int(peer.output) == ours.record["value"]
        report(f"text: {name}", peer, EDGES, text)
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


def start(folder):
    runs = in_turns([*EDGEGAUGE, "--help"], [sys.executable, "-c", "import numpy"], rounds=21)
    for name, timing in zip(("edgegauge --help", "import numpy"), runs, strict=True):
        print(f"{name:20} {1000 * timing.seconds:4.0f} ms")
