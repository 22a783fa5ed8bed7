"""python -m tests.benchmarks [NAME...]"""

import os
import platform
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks import accuracy, speed

BENCHMARKS = {
    "files": speed.files,
    "dynamic": speed.dynamic,
    "methods": speed.methods,
    "kafka": speed.kafka,
    "memory": speed.memory,
    "accuracy": accuracy.report,
    "structure": accuracy.structure,
}

cpu_info = Path("/proc/cpuinfo")
model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
print(
    f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
)
with TemporaryDirectory() as folder:
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}")
        BENCHMARKS[name](Path(folder))
