"""The options of a run. Flags beat the environment, which beats the TOML file."""

import codecs
import json
import shlex
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.options import FORMATS, ReadOptions, parse_columns
from processor.errors import UsageError
from processor.promise import GRAPHS, ORDERS, STREAMS, Promise, Vertices
from processor.units import format_duration, parse_count, parse_duration, parse_size

DEFAULT_METRICS = ("vertices", "edges", "components")
DEFAULT_MEMORY = "256MiB"
_MAX_OPEN_WINDOWS = 1000
_ALIASES = {"metrics": "metric", "source": "sources"}


@dataclass(frozen=True)
class Every:
    """When to emit: by the clock, or at exact multiples of a number of events."""

    milliseconds: int | None = None
    events: int | None = None

    @classmethod
    def parse(cls, value: object) -> "Every":
        counted = str(value).strip().replace("_", "").isdigit()
        return cls(events=_positive(parse_count)(value)) if counted else cls(_positive(parse_duration)(value))

    def __str__(self) -> str:
        return format_duration(self.milliseconds) if self.milliseconds else str(self.events)


def parse_confidence(value: Any) -> float:
    try:
        if 0.5 <= float(value) <= 0.999999:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise UsageError(f"{value!r} is not a confidence from 0.5 to 0.999999")


def _positive(parse: Callable[[object], int]) -> Callable[[object], int]:
    def parse_positive(value: object) -> int:
        if not (amount := parse(value)):
            raise UsageError(f"{value!r} is too small")
        return amount

    return parse_positive


def _one_of(*choices: str) -> Callable[[object], str]:
    def parse_choice(value: object) -> str:
        if value not in choices:
            raise UsageError(f"{value!r} is not one of {', '.join(choices)}")
        return str(value)

    return parse_choice


def _switch(value: object) -> bool:
    word = _one_of("true", "false", "1", "0", "yes", "no", "on", "off")(str(value).lower())
    return word in ("true", "1", "yes", "on")


def _text(value: object) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise UsageError(f"{value!r} is not a name")
    return value


def _texts(value: object) -> tuple[str, ...]:
    return tuple(map(_text, value if isinstance(value, list | tuple) else [value]))


def _columns(value: object) -> dict[str, str]:
    if isinstance(value, Mapping):
        value = ",".join(f"{role}={column}" for role, column in value.items())
    return parse_columns(_text(value)) if value else {}


def _encoding(value: object) -> str:
    try:
        "".encode(_text(value))
        return codecs.lookup(_text(value)).name
    except (LookupError, UnicodeError):
        raise UsageError(f"{value!r} is not an encoding such as utf-8, cp1252 or shift_jis") from None


def _option(parse: Callable[[Any], Any], default: Any, metavar: str | None, help: str) -> Any:
    """`metavar` is None for a switch. `default` is written as a user would write it."""
    shown = f"{help} (default: {' '.join(default) if isinstance(default, tuple) else default})"
    metadata = {
        "parse": parse,
        "metavar": metavar,
        "help": shown if default and metavar else help,
        "repeats": parse is _texts,
    }
    return field(default_factory=lambda: None if default is None else parse(default), metadata=metadata)


def _choice(choices: tuple[str, ...], default: str | None, help: str) -> Any:
    return _option(_one_of(*choices), default, "|".join(choices), help)


@dataclass(frozen=True)
class Settings:
    sources: tuple[str, ...] = _option(
        _texts, (), "SOURCE", "a path, a glob, -, kafka://HOST:PORT/TOPIC, tcp://HOST:PORT or unix://PATH"
    )

    metric: tuple[str, ...] = _option(_texts, DEFAULT_METRICS, "NAME[:METHOD]", "what to measure; repeatable")
    memory: int = _option(parse_size, DEFAULT_MEMORY, "SIZE", "cap on all estimator state together")
    seed: int = _option(parse_count, "0", "N", "seed of every random choice")
    confidence: float = _option(parse_confidence, 0.95, "P", "how often an interval holds the truth")
    stream: str = _choice(STREAMS, "insert", "what the events do")
    vertices: Vertices | None = _option(
        Vertices.parse, None, "N|A..B", "how many vertices exist; A..B also gives their ids"
    )
    order: str = _choice(ORDERS, "any", "what you promise of the order")
    graph: str = _choice(GRAPHS, "general", "what you promise of the graph")
    max_degree: int | None = _option(parse_count, None, "D", "the highest degree that you promise")
    passes: int = _option(_positive(parse_count), 1, "K", "the most times that a file or topic may be read")
    window: int | None = _option(_positive(parse_duration), None, "1h", "measure tumbling event-time windows")
    lateness: int = _option(parse_duration, "0s", "30s", "how long a window stays open after its end")

    format: str = _option(_one_of(*FORMATS), "auto", "NAME", ", ".join(FORMATS))
    columns: dict[str, str] = _option(
        _columns,
        "",
        "u=..,v=..",
        "where u, v, weight, time and op are: names, JSON paths or positions from 1",
    )
    header: bool | None = _option(_switch, None, None, "whether the first row is a header (default: detect)")
    encoding: str | None = _option(
        _encoding, None, "NAME", "of text with no byte-order mark (default: UTF-8, or ids as bytes)"
    )
    follow: bool = _option(_switch, "no", None, "keep reading files as they grow or are rotated")
    until_end: bool = _option(_switch, "no", None, "stop Kafka at the end offsets seen at the start")
    idle: int = _option(
        parse_duration, "5s", "5s", "how long windows wait for a partition or file that has nothing to read"
    )
    on_error: str | None = _choice(
        ("stop", "skip"), None, "what a bad record does (default: stop for files, else skip)"
    )
    rejects: str | None = _option(_text, None, "DEST", "file or topic that keeps skipped records")

    out: tuple[str, ...] = _option(_texts, ("-",), "DEST", "-, a file or kafka://HOST:PORT/TOPIC; repeatable")
    out_format: str | None = _choice(
        ("table", "json", "msgpack"), None, "(default: a table on a terminal, else JSON)"
    )
    every: Every = _option(Every.parse, "10s", "10s|N", "checkpoint and emit by the clock, or each N events")
    state: str | None = _option(_text, None, "DIR", "keep checkpoints there, and resume from them")
    keep: int = _option(_positive(parse_count), 3, "N", "how many checkpoints to keep")
    log_level: str = _choice(("info", "warning", "error"), "info", "the least that is logged")
    log_format: str = _choice(("text", "json"), "text", "of the log on standard error")

    def __post_init__(self) -> None:
        if self.lateness and not self.window:
            raise UsageError("--lateness needs --window")
        if self.window and self.passes > 1:
            raise UsageError("--window takes one pass; leave out --passes")
        if self.window and self.window > parse_duration("36500d"):
            raise UsageError("--window is longer than the limit of 36500d")
        if self.open_windows > _MAX_OPEN_WINDOWS:
            raise UsageError(f"--lateness would keep more windows open than the limit of {_MAX_OPEN_WINDOWS}")

    @property
    def open_windows(self) -> int:
        return 1 + -(-self.lateness // self.window) if self.window else 1

    def promise(self) -> Promise:
        return Promise(self.stream, self.order, self.graph, self.vertices, self.max_degree, self.passes)

    def read_options(self, needs_weight: bool = False, naming: bool = False) -> ReadOptions:
        return ReadOptions(
            format=self.format,
            columns=self.columns,
            header=self.header,
            encoding=self.encoding,
            deletions=self.stream == "dynamic",
            id_range=self.promise().id_range,
            needs_weight=needs_weight,
            needs_time=bool(self.window),
            arrivals=self.stream == "vertex-arrival",
            naming=naming,
        )

    def reading(self) -> dict[str, Any]:
        """The settings beside the plan's that shape the state, as `load` takes them."""
        return {
            "window": format_duration(self.window) if self.window else None,
            "lateness": format_duration(self.lateness),
            "format": self.format,
            "columns": ",".join(f"{role}={column}" for role, column in sorted(self.columns.items())) or None,
            "header": self.header,
            "encoding": self.encoding,
        }

    def running(self) -> dict[str, Any]:
        """The other settings that a replay needs. These may change from run to run."""
        return {
            "sources": list(self.sources),
            "every": str(self.every),
            "confidence": self.confidence,
            "on-error": self.on_error,
            "passes": self.passes,
            "idle": format_duration(self.idle),
        }


OPTIONS = {option.name: option.metadata for option in fields(Settings)}


def load(
    flags: Mapping[str, Any], environment: Mapping[str, str], base: Mapping[str, Any] | None = None
) -> Settings:
    """`flags` is by field name, and `base`, which everything else beats, by option name."""
    given = {
        name.replace("-", "_"): (f"the stored {name}", value)
        for name, value in (base or {}).items()
        if value is not None
    }
    if path := flags.get("config") or environment.get("EDGEGAUGE_CONFIG"):
        given |= _from_file(path)
    for name in [*_ALIASES, *OPTIONS]:
        variable, name = f"EDGEGAUGE_{name.upper()}", _ALIASES.get(name, name)
        if text := environment.get(variable):
            given[name] = variable, _words(variable, text) if OPTIONS[name]["repeats"] else text
    for name in OPTIONS:
        if flags.get(name) not in (None, []):
            given[name] = "SOURCE" if name == "sources" else f"--{name.replace('_', '-')}", flags[name]
    values = {}
    for name, (origin, value) in given.items():
        try:
            values[name] = OPTIONS[name]["parse"](value)
        except (UsageError, InputError) as error:
            raise UsageError(f"{origin}: {error}") from error
    return Settings(**values)


def _words(variable: str, text: str) -> Any:
    try:
        return json.loads(text) if text.startswith('["') else shlex.split(text)
    except ValueError as error:
        raise UsageError(f"{variable}: {error}") from error


def _from_file(path: str) -> dict[str, tuple[str, Any]]:
    try:
        table = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"cannot read the config file {path}: {error.strerror}") from error
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from error
    given = {}
    for key, value in table.items():
        name = _ALIASES.get(key, key.replace("-", "_"))
        if name not in OPTIONS:
            hint = "".join(
                f"; did you mean {near.replace('_', '-')}?" for near in get_close_matches(name, OPTIONS, 1)
            )
            raise UsageError(f"{path}: {key!r} is not an option{hint}")
        given[name] = f"{path}: {key}", value
    return given
