"""What happens as the stream grows: every method at two sizes, and a billion edges."""

import json
import subprocess
import time

import numpy as np

from connectors.formats.packed import pack
from processor.generators import Generated
from tests.benchmarks.process import EDGEGAUGE, status_mib, timed
from tests.support.methods import METHODS

VERTICES, MEMORY = 1_000_000, "1MiB"
_MESSAGE = 100_000


def write_packed(path, events):
    with path.open("wb") as out:
        for at in range(0, len(events), _MESSAGE):
            u, v, weight, sign = events[at : at + _MESSAGE].columns
            columns = {"u": u.astype(np.uint64), "v": v.astype(np.uint64), "weight": weight}
            out.write(pack(columns | ({"op": sign} if (sign < 0).any() else {})))
    return path


def write_arrivals(path, events):
    starts = np.flatnonzero(np.diff(events.u, prepend=-1))
    with path.open("w") as out:
        for at, neighbours in zip(starts, np.split(events.v, starts[1:]), strict=True):
            print(events.u[at], *neighbours[neighbours != events.u[at]].tolist(), file=out)
    return path


def whole_process(method, vertices, folder):
    needs, events = method.estimator.needs, method.events(vertices)
    path = folder / f"{vertices}-{method.stream}-{needs.forest}-{needs.random_order}"
    if not path.exists():
        (write_arrivals if needs.arrivals else write_packed)(path, events)
    options = ["-m", method.request, "--memory", MEMORY, "--stream", method.stream, "--every", "1h"]
    options += ["--log-level", "warning"]
    options += ["--order", "random"] * needs.random_order + ["--graph", "forest"] * needs.forest
    return timed(*EDGEGAUGE, "run", path, *options, *["--passes", "4"] * (needs.passes > 1), repeats=1)


def methods(folder):
    """Small clusters, which overflow the budget at both sizes. The rate is of the first pass alone."""
    print("| method | metric | stream | M events a second | seconds | at 10 times | peak MiB | at 10 times |")
    first = {}
    for method in METHODS:
        first.setdefault(method.estimator, method)
    for method in first.values():
        events, gauge = method.events(10 * VERTICES), method.gauge(MEMORY)
        keys, began = events.as_keys(), time.perf_counter()
        gauge._estimators[0].update(keys)
        rate = len(events) / (time.perf_counter() - began) / 1e6
        small, large = (whole_process(method, times * VERTICES, folder) for times in (1, 10))
        row = f"`{method.estimator.method}` | {method.metric} | {method.stream} | {rate:.1f}"
        figures = f"{small.seconds:.1f} | {large.seconds:.1f} | {small.peak_mib:.0f} | {large.peak_mib:.0f}"
        print(f"| {row} | {figures} |", flush=True)


def billion(folder, edges=10**9, vertices=2 * 10**8):
    """Half of the vertices are in small clusters and half in one dense component, all in random order."""
    rng, half = np.random.default_rng(0), vertices // 2
    clusters, tree = Generated("clusters", half), Generated("tree", half)
    parts = [np.column_stack(block).astype(np.uint32) for block in clusters.blocks()]
    parts += [np.column_stack(block).astype(np.uint32) + half for block in tree.blocks()]
    frame = np.concatenate(parts).view(np.uint64).ravel()
    rng.shuffle(frame)
    truth = clusters.answers["components"] + 1

    run = [*EDGEGAUGE, "run", "-", "-m", "vertices,components", "--memory", "256MiB", "--every", "1h"]
    began = time.perf_counter()
    with subprocess.Popen(run, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for share in np.array_split(frame, edges // _MESSAGE):
            block = rng.integers(half, vertices, (_MESSAGE, 2), np.uint32)
            block.view(np.uint64).ravel()[rng.choice(_MESSAGE, len(share), replace=False)] = share
            process.stdin.write(pack({"u": block[:, 0], "v": block[:, 1]}))
        peak = status_mib(process.pid, "VmHWM")
        records = [*map(json.loads, process.communicate()[0].splitlines())]
    print(f"{records[0]['events']:,} edges in {time.perf_counter() - began:.0f} s, peak {peak:.0f} MiB")
    for record, expected in zip(records, (vertices, truth), strict=True):
        found = "{metric}: {value:,.0f} in {low:,.0f} to {high:,.0f}, from {state_bytes:,} B".format(**record)
        print(f"{found}; truth {expected:,}, error {record['value'] / expected - 1:+.3%}")
