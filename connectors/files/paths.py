"""From a path or a glob to the files that it names."""

import glob
import os
import re
import stat
from contextlib import suppress
from fnmatch import fnmatchcase

from connectors.errors import InputError

# What log rotation appends: .1, .2.gz, -20240131.
_ROTATED = r"[._-]\d[\d._T-]*(?:\.(?:gz|bz2|xz|zst))?"


def is_glob(pattern: str) -> bool:
    return bool(re.search(r"[*?[]", pattern)) and not os.path.lexists(pattern)


def covers(pattern: str, name: str) -> bool:
    return pattern == name or (is_glob(pattern) and fnmatchcase(name, pattern.replace("**/", "*")))


def is_pipe(path: str) -> bool:
    if path in ("-", "/dev/stdin"):
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def expand(pattern: str, may_be_empty: bool = False) -> list[str]:
    """In natural order: part-2 comes before part-10."""
    if os.path.isdir(pattern):
        raise InputError(f"{pattern} is a directory; name its files, as in '{os.path.join(pattern, '*')}'")
    if not is_glob(pattern):
        if not may_be_empty and not os.path.exists(pattern):
            raise InputError(f"{pattern}: no such file")
        return [pattern] if os.path.exists(pattern) else []
    paths = [path for path in glob.iglob(pattern, recursive=True) if os.path.isfile(path)]
    if not paths and not may_be_empty:
        raise InputError(f"{pattern}: no such file matches")
    return sorted(paths, key=lambda path: (re.sub(r"\d+", lambda run: run[0].zfill(20), path), path))


def is_rotated_copy(path: str, of: str) -> bool:
    """Only a name with an extension has copies: `part-1` is not a copy of `part`."""
    return bool(os.path.splitext(of)[1] and path.startswith(of) and re.fullmatch(_ROTATED, path[len(of) :]))


def namesakes(path: str) -> list[str]:
    """The files beside `path` that rotation may have made of it, oldest first."""
    folder, name = os.path.split(path)
    found = []
    for other in glob.iglob(os.path.join(glob.escape(folder), glob.escape(os.path.splitext(name)[0]) + "*")):
        with suppress(OSError):
            if other != path and os.path.isfile(other):
                found.append((os.stat(other).st_mtime_ns, other))
    return [other for _, other in sorted(found)]
