"""Compiles every Cython kernel; pyproject.toml holds the rest of the build."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-add rounds differently, and estimates must not depend on the machine.
flags = ["-ffp-contract=off"]
if "-O" not in os.environ.get("CFLAGS", ""):
    flags += ["-O2", "-g0"]
kernels = [
    Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=flags)
    for package in ("connectors", "processor")
    for path in sorted(Path(package).rglob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
# Keyed by content, so a build from the source archive can reuse the checkout's C.
cache = os.environ.get("CYTHON_CACHE_DIR", "build/cython-cache")
setup(
    ext_modules=cythonize(kernels, build_dir="build/cython", cache=cache, compiler_directives=directives),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
