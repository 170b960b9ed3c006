"""Tells a tenant what to change, when no one part of a request is to blame for its refusal."""

import contextlib
import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from secvne_ctl.embedding.outcomes import NO_FIT, SolverError
from secvne_ctl.model import (
    ANY,
    Avail,
    Disjoint,
    Levels,
    Rejected,
    Request,
    Subject,
    Substrate,
    VirtualNode,
    Weights,
    subject_called,
)
from secvne_ctl.model.amounts import DECIMALS, exactly

MAX_SECONDS = 10.0

_NOTHING: Mapping[str, Any] = {
    "cpu": 0,
    "secs": ANY,
    "trusts": ANY,
    "avail": Avail.NONE,
    "at": None,
    "clouds": (),
    "bw": 0,
    "max_delay": None,
    "detour": False,
    "disjoint": Disjoint.LINK,
    "split": True,
}


@dataclass(frozen=True)
class _Demand:
    subject: Subject | None
    """None for one of the whole request."""
    field: str
    values: tuple[Any, ...]
    """What it asks for. Several, if the alternatives of a policy differ in it."""

    def __str__(self) -> str:
        asked = " or ".join(self.written(value) for value in self.values[:3]) + (" or more" if self.values[3:] else "")
        if self.subject is None:
            return asked
        return f"{asked} of {subject_called(self.subject)}"

    def written(self, value: Any) -> str:
        if isinstance(value, Levels):
            return " and ".join(value.terms(self.field.removesuffix("s"))) or f"any {self.field.removesuffix('s')}"
        if self.field in ("cpu", "bw", "avail", "max_delay"):
            return f"any {self.field}" if value is None else f"{self.field} {exactly(value)}"
        if self.field == "clouds":
            return f"clouds [{', '.join(value)}]"
        return f"{self.field} {str(value).lower() if isinstance(value, bool) else value}"


_Relaxed = Mapping[_Demand, Any]


class _OutOfTime(Exception):
    pass


def explain(
    substrate: Substrate, request: Request, solve: Callable[[Substrate, Request, float], object], seconds: float
) -> str:
    """A smallest set of demands without which the request would fit, or the best that is found in time."""
    deadline = time.monotonic() + min(seconds, MAX_SECONDS)
    # With nothing to minimise, a solver stops at the first embedding.
    free = replace(substrate, objective=Weights(0, 0, 0))

    def fits(relaxed: _Relaxed) -> bool:
        try:
            solve(free, _relax(request, relaxed), deadline)
        except Rejected as refusal:
            if refusal.proven:
                return False
            raise _OutOfTime from None
        return True

    reason = NO_FIT
    with contextlib.suppress(_OutOfTime, SolverError):
        for reason in _ever_better(substrate, request, fits):  # noqa: B007 (the last one counts)
            pass
    return reason


def _ever_better(substrate: Substrate, request: Request, fits: Callable[[_Relaxed], bool]) -> Iterator[str]:
    def fits_without(demands: Collection[_Demand]) -> bool:
        return fits({demand: _NOTHING[demand.field] for demand in demands})

    if len(request.nodes) > len(substrate.nodes):
        yield f"each of the {len(request.nodes)} nodes needs a switch of its own, and there are {len(substrate.nodes)}"
        return
    demands = list(_demands(request))
    if not fits_without(demands):
        yield "too few switches are up and joined for these nodes and links, whatever they ask for"
        return

    # First a set that has nothing to spare, which takes few solves. Then smaller ones, which may take many.
    enough = demands
    step = len(enough) // 2
    while step:
        for start in reversed(range(0, len(enough), step)):
            if (fewer := enough[:start] + enough[start + step :]) and fits_without(fewer):
                enough = fewer
                yield _advice(enough, smallest=False)
        step //= 2
    smaller = (some for size in range(1, len(enough)) for some in combinations(demands, size))
    enough = list(next(filter(fits_without, smaller), enough))
    yield _advice(enough, smallest=True)

    if len(enough) == 1 and (lower := _lower_values(substrate, demand := enough[0])):
        first = bisect_left(lower, True, key=lambda value: fits({demand: value}))
        if first < len(lower):
            yield f"{NO_FIT}; it would fit with {demand.written(lower[first])} instead of {demand}"


def _advice(demands: list[_Demand], smallest: bool) -> str:
    listed = "; ".join(map(str, demands[:12])) + (f"; {len(demands) - 12} more" if demands[12:] else "")
    if len(demands) == 1:
        return f"{NO_FIT}; it would fit without {listed}"
    caveat = "" if smallest else " (time ran out; fewer may do)"
    return f"{NO_FIT}; it would fit without these {len(demands)}{caveat}: {listed}"


def _demands(request: Request) -> Iterator[_Demand]:
    """Those that a tenant would rather keep come last, as the search tries to keep those first."""
    found = [_Demand(None, field, (getattr(request, field),)) for field in ("split", "disjoint")]
    for subject, variants in request.variants.items():
        own = ("cpu", "at", "avail") if isinstance(variants[0], VirtualNode) else ("bw", "max_delay", "detour")
        fields = (*own, "secs", "trusts", "clouds")
        found += [_Demand(subject, f, tuple(dict.fromkeys(getattr(v, f) for v in variants))) for f in fields]
    replicated = any(demand.field == "avail" and any(demand.values) for demand in found)
    order = ("split", "bw", "cpu", "max_delay", "at", "disjoint", "detour", "avail", "secs", "trusts", "clouds")
    for demand in sorted(found, key=lambda demand: order.index(demand.field)):
        if demand.values != (_NOTHING[demand.field],) and (replicated or demand.field != "disjoint"):
            yield demand


def _lower_values(substrate: Substrate, demand: _Demand) -> list[Any]:
    """What could be asked instead, from the most to the least."""
    asked, *others = demand.values
    switches, links = substrate.nodes.values(), substrate.links.values()
    if others:
        return []
    if demand.field == "cpu":
        return sorted({switch.cpu for switch in switches if 0 < switch.cpu < asked}, reverse=True)
    if demand.field == "bw":
        steps = {float(f"{asked * share / 200:.2g}") for share in range(1, 200)} | {link.bw for link in links}
        return sorted((bw for bw in steps if 0 < bw < asked), reverse=True)
    if demand.field == "max_delay":
        # No path is slower than all links in a row.
        longest = sum(link.delay for link in links)
        delays = (round(digits * 10.0**power, DECIMALS) for power in range(-6, 10) for digits in range(10, 100))
        return [delay for delay in delays if asked < delay <= 1.1 * longest]
    if isinstance(asked, Levels) and asked == Levels(asked.least):
        offered = {s.cloud.trust for s in switches} if demand.field == "trusts" else {s.sec for s in switches}
        of_links = demand.field == "secs" and not isinstance(demand.subject, str)
        levels = sorted({link.sec for link in links} if of_links else offered, reverse=True)
        return [Levels(level) for level in levels[:-1] if level < asked.least]
    return [Disjoint.NODE] if asked is Disjoint.CLOUD else []


def _relax(request: Request, relaxed: _Relaxed) -> Request:
    changes: dict[Subject | None, dict[str, Any]] = {}
    for demand, value in relaxed.items():
        changes.setdefault(demand.subject, {})[demand.field] = value

    def changed(subject: Subject, variant: Any) -> Any:
        return replace(variant, **changes[subject]) if subject in changes else variant

    choices = tuple(
        {text: {subject: changed(subject, v) for subject, v in option.items()} for text, option in choice.items()}
        for choice in request.choices
    )
    return replace(
        request,
        nodes={name: changed(name, node) for name, node in request.nodes.items()},
        links=tuple(changed(link.between, link) for link in request.links),
        policy=request.policy and replace(request.policy, choices=choices),
        **changes.get(None, {}),
    )
