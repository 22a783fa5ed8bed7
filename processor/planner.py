"""Chooses a method for each metric, and divides the memory among them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Self

from processor.errors import StateError, UsageError
from processor.estimate import Estimate
from processor.estimators.base import Estimator, LaterPasses, Query, Setup, State, size_of
from processor.estimators.registry import BY_NAME, ESTIMATORS, METRICS
from processor.estimators.request import Request
from processor.promise import Promise, Vertices
from processor.units import format_size


@dataclass(frozen=True)
class Part:
    """One estimator, and the requests that it answers, by their place in the plan."""

    estimator: type[Estimator]
    budget_bytes: int
    serves: tuple[int, ...]


@dataclass(frozen=True)
class Occasion:
    """On which estimates are read."""

    confidence: float
    declared: int | None = None  # a number of vertices from a file's header
    final: bool = True
    passes: int = 1
    rule: Any = None


@dataclass(frozen=True)
class Plan:
    """It is stored with the state, so that a later planner's choices never disturb a resumed run."""

    requests: tuple[Request, ...]
    parts: tuple[Part, ...]
    memory_bytes: int
    seed: int
    promise: Promise

    @property
    def needs_weights(self) -> bool:
        return any(part.estimator.needs.weights for part in self.parts)

    def setup(self, part: Part) -> Setup:
        requests = tuple(self.requests[index] for index in part.serves)
        return Setup(part.budget_bytes, self.seed, self.promise, requests)

    @property
    def multi_pass(self) -> list[int]:
        """The requests whose method may read the stream again."""
        return [index for part in self.parts if part.estimator.later_passes for index in part.serves]

    @property
    def solutions(self) -> dict[int, str]:
        """The files that requests ask for."""
        given = (dict(request.parameters).get("solution") for request in self.requests)
        return {index: str(path) for index, path in enumerate(given) if path}

    def build(self, part: Part, state: State | None = None) -> Estimator:
        with _restoring(part) if state else nullcontext():
            return part.estimator(self.setup(part), state)

    def build_later(self, part: Part, state: State | None) -> LaterPasses | None:
        kind = part.estimator.later_passes
        with _restoring(part):
            return kind(self.setup(part), state) if kind and state else None

    def begin_later(self, part: Part, estimator: Estimator, occasion: Occasion) -> LaterPasses | None:
        return self.build_later(part, estimator.begin_passes(self._query(part.serves[0], occasion)))

    def _query(self, index: int, occasion: Occasion) -> Query:
        request, declared = self.requests[index], occasion.declared
        if self.promise.vertices:
            declared = max(self.promise.vertices.count, declared or 0)
        return Query(
            request.metric,
            occasion.confidence,
            declared,
            request.with_defaults(),
            occasion.final,
            occasion.passes,
            occasion.rule,
        )

    def read(
        self,
        part: Part,
        estimator: Estimator,
        occasion: Occasion,
        later: LaterPasses | None = None,
        only: int | None = None,
    ) -> dict[int, Estimate]:
        """The part's estimates by request."""
        # Metrics that share a state share its size, so that the records add up to the memory in use.
        state_bytes = (estimator.state_bytes() + (size_of(later.state()) if later else 0)) // len(part.serves)
        estimates = {}
        for index in [only] if only is not None else part.serves:
            request = self.requests[index]
            answer = (later or estimator).estimate(self._query(index, occasion))
            estimates[index] = Estimate(
                metric=request.metric,
                method=estimator.method,
                exact=answer.exact,
                value=answer.value,
                low=answer.low,
                high=answer.high,
                stderr=answer.stderr,
                confidence=occasion.confidence,
                assumes=list(answer.assumes),
                warnings=list(answer.warnings),
                state_bytes=state_bytes,
                detail=dict(answer.detail),
            )
        return estimates

    def settings(self) -> dict[str, Any]:
        """What shaped the state, under the names of the options."""
        promise = self.promise
        return {
            "metric": [str(request) for request in self.requests],
            "memory": self.memory_bytes,
            "seed": self.seed,
            "stream": promise.stream,
            "order": promise.order,
            "graph": promise.graph,
            "vertices": str(promise.vertices) if promise.vertices else None,
            "max-degree": promise.max_degree,
        }

    def stored(self) -> dict[str, Any]:
        parts = [[part.estimator.name, part.budget_bytes, list(part.serves)] for part in self.parts]
        return {"settings": self.settings(), "parts": parts}

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Self:
        settings = stored["settings"]
        for name, *_ in stored["parts"]:
            if name not in BY_NAME:
                raise StateError(f"the state uses the estimator {name!r}, which needs a newer edgegauge")
        vertices = Vertices.parse(settings["vertices"]) if settings["vertices"] else None
        return cls(
            requests=tuple(map(Request.parse, settings["metric"])),
            parts=tuple(Part(BY_NAME[name], size, tuple(serves)) for name, size, serves in stored["parts"]),
            memory_bytes=settings["memory"],
            seed=settings["seed"],
            promise=Promise(
                settings["stream"], settings["order"], settings["graph"], vertices, settings["max-degree"]
            ),
        )


@contextmanager
def _restoring(part: Part) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        raise StateError(f"the stored state of {part.estimator.name} is not valid: {error}") from error


def in_request_order(readings: Iterable[Mapping[int, Estimate]]) -> list[Estimate]:
    by_index = {index: estimate for reading in readings for index, estimate in reading.items()}
    return [by_index[index] for index in sorted(by_index)]


def make_plan(
    metrics: Sequence[str], memory_bytes: int, seed: int, promise: Promise, copies: int = 1
) -> Plan:
    """`copies` is how many windows may be open at once, each with a state of its own."""
    # A comma starts a parameter if key=value follows it, and otherwise another metric.
    texts = [text for metric in metrics for text in re.split(r",(?![^,:]*=)", str(metric))]
    requests = tuple(dict.fromkeys(map(Request.parse, texts)))
    if not requests:
        raise UsageError(f"name at least one metric: {', '.join(METRICS)}")
    options = [_candidates(request, promise) for request in requests]
    chosen: dict[type[Estimator], list[int]] = {}
    # Requests with the fewest options choose first; the others join them where they can.
    for index in sorted(range(len(requests)), key=lambda index: len(options[index])):
        best = options[index][0]
        as_good = (
            option
            for option in options[index]
            if (option.needs.passes, option.needs.random_order)
            == (best.needs.passes, best.needs.random_order)
        )
        estimator = next((option for option in as_good if option in chosen), best)
        chosen.setdefault(estimator, []).append(index)
    least = {
        option: option.min_bytes([requests[index] for index in serves]) for option, serves in chosen.items()
    }
    floor = sum(least.values())
    if memory_bytes < floor * copies:
        windows = f" in {copies} open windows (--lateness decides how many)" if copies > 1 else ""
        raise UsageError(
            f"--memory {format_size(memory_bytes)} is too small for these metrics{windows}; "
            f"give at least {-(-floor * copies // 1024)}KiB"
        )
    spare = (memory_bytes // copies - floor) // len(chosen)
    parts = [Part(option, least[option] + spare, tuple(sorted(serves))) for option, serves in chosen.items()]
    plan = Plan(requests, tuple(sorted(parts, key=lambda part: part.serves)), memory_bytes, seed, promise)
    return replace(plan, parts=tuple(_exact_if_possible(plan, part, options) for part in plan.parts))


def _exact_if_possible(plan: Plan, part: Part, options: Sequence[Sequence[type[Estimator]]]) -> Part:
    """A method that is sure to stay exact beats one that is usually better."""
    able = [option for option in ESTIMATORS if all(option in options[index] for index in part.serves)]
    setup = plan.setup(part)
    sure = (option for option in (part.estimator, *able) if option.stays_exact(setup))
    return replace(part, estimator=next(sure, part.estimator))


def _candidates(request: Request, promise: Promise) -> list[type[Estimator]]:
    if request.metric not in METRICS:
        hint = "".join(f"did you mean {name}? " for name in get_close_matches(request.metric, METRICS, 1))
        raise UsageError(f"unknown metric {request.metric!r}: {hint}The metrics are {', '.join(METRICS)}")
    offered = [estimator for estimator in ESTIMATORS if request.metric in estimator.metrics]
    named = [estimator for estimator in offered if request.method in (None, estimator.method)]
    if not named:
        methods = ", ".join(dict.fromkeys(estimator.method for estimator in offered))
        raise UsageError(f"{request.metric} has no method {request.method!r}; it has {methods}")
    for key in dict(request.parameters).keys() - request.defaults.keys():
        named = [estimator for estimator in named if key in estimator.parameters]
        if not named:
            raise UsageError(f"{replace(request, parameters=())} takes no parameter {key!r}")
    unmet = {
        estimator: estimator.needs.unmet(promise, estimator.least_passes(request)) for estimator in offered
    }
    if usable := [estimator for estimator in named if not unmet[estimator]]:
        return sorted(usable, key=lambda estimator: not estimator.suits(request, promise))
    others = [estimator for estimator in offered if not unmet[estimator]]
    rest = [f"{estimator.method} {unmet[estimator]}" for estimator in offered if estimator is not named[0]]
    fix = f"use -m {Request(request.metric, others[0].method)}" if others else "; ".join(rest[-1:])
    raise UsageError(
        f"{request.metric}:{named[0].method} {unmet[named[0]]}; {fix or 'no other method has it'}"
    )


def disagreement(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The name and both values of each setting that differs."""

    def shown(value: Any) -> str:
        return "not set" if value is None else " ".join(value) if isinstance(value, list) else str(value)

    return [
        (name, shown(value), shown(theirs.get(name)))
        for name, value in ours.items()
        if value != theirs.get(name)
    ]
