"""Finds a new embedding for a damaged network. It moves little, and leaves alone a side that carries traffic."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from secvne_ctl.control import detours
from secvne_ctl.control.damage import Damage, Harm, Status
from secvne_ctl.control.situation import Situation
from secvne_ctl.dataplane import Deployment, HostPort
from secvne_ctl.model import (
    DETOUR,
    Embedding,
    Part,
    Rejected,
    Request,
    Resource,
    Restrictions,
    Side,
    Subject,
    Substrate,
    subject_called,
)

Solve = Callable[[Substrate, Request, Restrictions, bool], Embedding]
"""Is also told whether this is the last attempt."""

_UNSUITABLE = (Harm.UNFIT, Harm.STRAINED, Harm.DRAINED, Harm.SLOW, Harm.MISPLACED, Harm.LOSSY, Harm.UNCONFIRMED)
_AVOIDABLE = (Harm.DRAINED, Harm.LOSSY)
_DETOURS_TRIED_ALONE = 32


@dataclass(frozen=True)
class _Attempt:
    restrictions: Restrictions
    side: Side
    waived: frozenset[Subject] = frozenset()
    """The links for which the solver need find no detour."""
    is_partial: bool = field(default=False, compare=False)
    """It leaves damage, so its refusal is not the one to report."""


def repair(
    situation: Situation,
    old: Deployment,
    attached: Sequence[HostPort],
    damage: Damage,
    disliked: frozenset[Resource],
    solve: Solve,
) -> tuple[Embedding, Side]:
    """The embedding, and the side that is to serve. What moves keeps off what is `disliked` too."""
    substrate, pinned = situation.left, {Part(port.node, port.side): port.switch for port in attached}
    lost = pinned.keys() & {fault.part for fault in damage.faults if fault.harm is not Harm.ENTANGLED}
    avoid = {*situation.unusable, *disliked, *(fault.switch for fault in damage.faults if fault.switch)}
    refusals: list[Rejected] = []
    attempts = list(_possible(_attempts(situation, old, damage, avoid), pinned, lost))
    for attempt in attempts:
        request = detours.waiving(old.request, attempt.waived, substrate)
        try:
            embedding = solve(substrate, request, attempt.restrictions, attempt is attempts[-1])
        except Rejected as refusal:
            if not attempt.is_partial or not refusal.proven:
                refusals.append(refusal)
            continue
        if attempt.waived:
            embedding = detours.with_old_paths_as_detours(substrate, old.request, embedding, old.in_use, avoid)
        # Another alternative of its policy may do without a backup side.
        return embedding, attempt.side if embedding.parts_only_on(Side.BACKUP) else Side.WORKING
    if lost:
        raise Rejected(f"it must move {held_by(p for p in attached if Part(p.node, p.side) in lost)}", proven=True)
    raise next((refusal for refusal in refusals if not refusal.proven), refusals[-1])


def held_by(ports: Iterable[HostPort]) -> str:
    hosts = ", ".join(f"{port.host.name} on {port.switch}" for port in ports)
    return f"attached hosts: {hosts}; detach them, and attach them again where their nodes go"


def _possible(attempts: Iterable[_Attempt], pinned: dict[Part, str], lost: set[Part]) -> Iterator[_Attempt]:
    """Those that leave the attached hosts where they are, each once."""
    earlier = []
    for attempt in attempts:
        free = attempt.restrictions
        attempt = replace(attempt, restrictions=replace(free, places={**free.places, **pinned}))
        if lost <= free.places.keys() and attempt not in earlier:
            earlier.append(attempt)
            yield attempt


def _attempts(situation: Situation, old: Deployment, damage: Damage, avoid: set[Resource]) -> Iterator[_Attempt]:
    """Each step with all detours, and then without, before the next step disturbs more."""
    rest, every = damage.but_for_detours(), detours.asking_for_detours(old.request)
    for restrictions, side in _steps(situation, old.request, old.serving, damage, avoid):
        paths = {part: paths for part, paths in restrictions.paths.items() if part.side is not DETOUR}
        freed = replace(restrictions, paths=paths)
        for each in () if restrictions.excused else (restrictions, freed):
            # A detour that carries the traffic becomes the working path, unless it is too close to the backup side.
            yield _Attempt(each, side)
            yield _Attempt(replace(each, paths={old.part_in_use(p): paths for p, paths in each.paths.items()}), side)
        if rest or old.detoured:
            yield _Attempt(freed, side, every, is_partial=bool(restrictions.excused) or not rest)
        if not rest:
            break  # nothing but detours moves for the sake of one

    # One detour may be possible, although another is not, or the idle side. What stays must pass the checker.
    if rest.status(old.serving) is not Status.DOWN and not rest.but_for(Harm.DOWN, Harm.RECOVERING, *_AVOIDABLE):
        broken = dict.fromkeys(fault.part for fault in damage.faults if fault.part.side is DETOUR)
        restrictions = Restrictions.keeping(old.in_use, old.in_use.parts.keys() - broken, avoid)
        for part in list(broken)[:_DETOURS_TRIED_ALONE]:
            others = frozenset(other.of for other in broken if other != part)
            yield _Attempt(restrictions, old.serving, others, is_partial=True)


def _steps(
    situation: Situation, request: Request, serving: Side, damage: Damage, avoid: set[Resource]
) -> Iterator[tuple[Restrictions, Side]]:
    """From the least disruptive to the most."""
    embedding = damage.embedding
    broken, unsuitable = damage.parts(Harm.DOWN, Harm.RECOVERING), damage.parts(*_UNSUITABLE)
    # Of two sides that are too close, the idle one gives way with its paths, or else all paths do, or else its nodes.
    if entangled := damage.parts(Harm.ENTANGLED) - embedding.parts_on(serving):
        whole = embedding.parts.keys() - embedding.with_links(unsuitable | broken)
        yield Restrictions.keeping(embedding, whole - (entangled & embedding.routes.keys()), avoid), serving
        yield Restrictions.keeping(embedding, whole & embedding.places.keys(), avoid), serving
    unsuitable |= entangled
    sound = embedding.parts.keys() - embedding.with_links(unsuitable | broken)
    yield Restrictions.keeping(embedding, sound, avoid), serving
    yield Restrictions.keeping(embedding, sound & embedding.parts_on(serving), avoid), serving
    stopped = damage.status(serving) is Status.DOWN
    if not stopped and not entangled and sound >= embedding.parts_on(serving):
        return

    # What serves must change, so any path may move. Nodes still stay, since their hosts would have to follow.
    nodes = sound & embedding.places.keys()
    yield Restrictions.keeping(embedding, nodes & embedding.parts_on(serving), avoid), serving
    if not stopped:
        return
    nodes -= set(_cut_off(situation, request, damage, serving))
    yield Restrictions.keeping(embedding, nodes & embedding.parts_on(serving), avoid), serving

    # There is no room for two sides. One will do, while the other waits on what is down, as disjoint as ever.
    # Another side that is whole needs no healing, and whether it takes over is not decided here.
    tries_other = situation.may_change_side and damage.status(serving.other) is Status.DOWN
    for side in [serving, serving.other][: 1 + tries_other] if request.has_backup else ():
        waiting = embedding.parts_only_on(side.other)
        stay = (nodes - waiting) | (waiting & embedding.places.keys() - unsuitable)
        yield Restrictions.keeping(embedding, stay, avoid, excused=waiting), side


def _cut_off(situation: Situation, request: Request, damage: Damage, serving: Side) -> Iterator[Part]:
    """The nodes that need a link, on switches that have none left, or that take no rules for one."""
    embedding, down = damage.embedding, situation.outage.down
    reachable = {switch for key in situation.left.links if key not in down for switch in key}
    reachable -= {fault.switch for fault in damage.faults if fault.part in embedding.parts_on(serving)}
    linked = {end for link in request.links for end in link.between}
    return (part for part, switch in embedding.places.items() if part.of in linked and switch not in reachable)


def moves(old: Embedding, new: Embedding) -> str:
    """What a repair or an update changed, for the history."""
    nodes = (
        f"{part} {'moved to' if part in old.places else 'is on'} {switch}"
        for part, switch in new.places.items()
        if switch != old.places.get(part)
    )
    links = (
        f"{part} now runs over " + " and ".join(" > ".join(path.switches) for path in paths)
        for part, paths in new.routes.items()
        if paths != old.routes.get(part)
    )
    remaining = {frozenset(route.between) for route in new.links if not route.detour}
    dropped = (
        f"{subject_called(route.between)} no longer has a detour"
        for route in old.links
        if route.detour and frozenset(route.between) in remaining
    )
    options = (f"now under {text}" for text in new.alternative if text not in old.alternative)
    return "; ".join([*options, *nodes, *links, *dropped]) or "nothing had to move"
