"""One `--metric NAME[:METHOD][,key=value...]`."""

from dataclasses import dataclass
from typing import Any, Self

from processor.errors import UsageError

# Each parameter's type, least value and greatest value.
_RANGES: dict[str, tuple[type[int] | type[float], float, float]] = {
    "k": (int, 1, 32),
    "epsilon": (float, 0.0001, 1),
    "rate": (float, 0.000001, 1),
    "classes": (int, 2, 64),
    "radius": (int, 1, 8),
    "seconds": (float, 0, 86_400),
}
# Stored states were shaped by these, so they never change.
_EPSILON = {"epsilon": 0.1}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "connected": _EPSILON,
    "edge-connected": {"k": 2, **_EPSILON},
    "vertex-connected": {"k": 2, **_EPSILON},
    "cycle-free": _EPSILON,
    "eulerian": _EPSILON,
    "bipartite": _EPSILON,
    "subgraph-free": {"pattern": "triangle", **_EPSILON},
    "discs": {"radius": 2},
    "mst-weight": {"classes": None},
    **{
        metric: {"seconds": 10}
        for metric in ("independent-set", "dominating-set", "matching", "vertex-cover")
    },
}


@dataclass(frozen=True)
class Request:
    metric: str
    method: str | None = None
    parameters: tuple[tuple[str, int | float | str], ...] = ()  # those given, sorted

    @classmethod
    def parse(cls, text: str) -> Self:
        head, *items = (part.strip() for part in text.split(","))
        metric, _, method = head.partition(":")
        parameters: dict[str, Any] = {}
        for item in items:
            key, _, value = (part.strip() for part in item.partition("="))
            if key == "solution":
                if not value or "\0" in value:
                    raise UsageError(f"{head}: solution must name a file")
                parameters[key] = value
                continue
            if key == "pattern":
                if value not in ("triangle", "square"):
                    raise UsageError(f"{head}: pattern must be triangle or square, not {value!r}")
                parameters[key] = value
                continue
            if key not in _RANGES:
                raise UsageError(f"{head} takes no parameter {key!r}")
            kind, least, most = _RANGES[key]
            try:
                parameters[key] = kind(value)
            except ValueError:
                parameters[key] = -1
            if not least <= parameters[key] <= most:
                number = "a whole number" if kind is int else "a number"
                raise UsageError(f"{head}: {key} must be {number} from {least:g} to {most:g}, not {value!r}")
        return cls(metric, method or None, tuple(sorted(parameters.items())))

    @property
    def defaults(self) -> dict[str, Any]:
        """The parameters that the metric has by any method."""
        return _DEFAULTS.get(self.metric, {})

    def with_defaults(self) -> dict[str, Any]:
        return self.defaults | dict(self.parameters)

    def __str__(self) -> str:
        head = f"{self.metric}:{self.method}" if self.method else self.metric
        return ",".join([head, *(f"{key}={value}" for key, value in self.parameters)])
