"""Twenty minutes of one daemon, busy and idle by turns, with its full state checkpointed every 10 seconds.

While it idles, a second daemon that never checkpoints gets the same events.
"""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

import numpy as np

from connectors.formats.packed import pack
from tests.benchmarks.process import status_mib
from tests.support.command import Daemon

MINUTES, BUSY_SECONDS, MESSAGE = 20, 60, 100_000
RUN = ["run", "tcp://127.0.0.1:0", "--memory", "256MiB", "--http", "127.0.0.1:0"]


def feed(daemon, turn, seconds=np.inf, messages=np.inf):
    """New vertices come for ever. Returns how many messages it sent, and in what time."""
    host, port = daemon.address().removeprefix("tcp://").split(":")
    rng, began = np.random.default_rng(turn), time.perf_counter()
    with socket.create_connection((host, int(port))) as connection:
        for sent in count():
            if sent >= messages or time.perf_counter() - began > seconds:
                return sent, time.perf_counter() - began
            u, v = rng.integers(0, 10**9, (2, MESSAGE), np.uint64) + np.uint64(turn * 10**8)
            connection.sendall(pack({"u": u, "v": v}))


def probe(daemon, until):
    """The milliseconds of each /healthz, on a new connection, ten times a second."""
    address, delays = re.search(r"serving address=http://(\S+)\n", daemon.log)[1], []
    while time.monotonic() < until:
        began, connection = time.perf_counter(), HTTPConnection(address)
        connection.request("GET", "/healthz")
        assert connection.getresponse().status == 200
        delays.append(1000 * (time.perf_counter() - began))
        connection.close()
        time.sleep(0.1)
    return delays


def report(folder, minutes=MINUTES):
    soaked = Daemon(Path(folder, "soaked"), [*RUN, "--state", folder / "soak-state"])
    control = Daemon(Path(folder, "control"), [*RUN, "--every", "1h"])
    try:
        soaked.address()
        end, spent = time.monotonic() + 60 * minutes, np.zeros(2)
        with ThreadPoolExecutor(1) as threads:
            probing = threads.submit(probe, soaked, end)
            for turn in count():
                messages, seconds = feed(soaked, turn, seconds=BUSY_SECONDS)
                busy = status_mib(soaked.process.pid, "VmRSS")
                time.sleep(12)  # for its last checkpoint
                spent += (times := (seconds, feed(control, turn, messages=messages)[1]))
                rates = "{:.1f} against {:.1f} M/s".format(
                    *(messages * MESSAGE / 1e6 / each for each in times)
                )
                idle = status_mib(soaked.process.pid, "VmRSS")
                print(f"turn {turn + 1}: {rates}; resident {busy:.0f} MiB busy, {idle:.0f} idle", flush=True)
                if time.monotonic() > end:
                    break
        size = max(path.stat().st_size for path in (folder / "soak-state").glob("*.checkpoint")) / 2**20
        print(f"checkpoints of {size:.0f} MiB cost {1 - spent[1] / spent[0]:.1%} of throughput")
        delays = np.percentile(probing.result(), [50, 99, 100])
        print(
            "/healthz, {} times: {:.1f} ms median, {:.1f} p99, {:.1f} worst".format(
                len(probing.result()), *delays
            )
        )
        print(
            f"{soaked.records[-1]['events']:,} events, peak {status_mib(soaked.process.pid, 'VmHWM'):.0f} MiB"
        )
    finally:
        soaked.kill()
        control.kill()
