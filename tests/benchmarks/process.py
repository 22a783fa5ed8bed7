"""Times a whole process, and takes its peak resident memory."""

import json
import re
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

EDGEGAUGE = [str(Path(sys.executable).with_name("edgegauge"))]
PEER = [sys.executable, str(Path(__file__).with_name("peers.py"))]

# A child's peak starts at its parent's size, so a small process stands between.
_STOPWATCH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True)
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([seconds, peak, done.stdout]))
"""


@dataclass
class Timing:
    seconds: float
    peak_mib: float
    output: str

    @property
    def record(self):
        return json.loads(self.output.splitlines()[-1])


def timed(*command, repeats=3):
    """The median time, and the highest peak."""
    watched = [sys.executable, "-c", _STOPWATCH, *map(str, command)]
    return _summary([Timing(*json.loads(subprocess.check_output(watched))) for _ in range(repeats)])


def in_turns(*commands, rounds=5):
    """So that a change in the machine's load falls on all of them."""
    turns = [[timed(*command, repeats=1) for command in commands] for _ in range(rounds)]
    return [_summary(runs) for runs in zip(*turns, strict=True)]


def _summary(runs):
    return Timing(
        statistics.median(run.seconds for run in runs), max(run.peak_mib for run in runs), runs[0].output
    )


def status_mib(pid, field):
    """Of a running process, on Linux."""
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024
