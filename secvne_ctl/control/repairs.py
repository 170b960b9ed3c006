"""Finds a new embedding for a damaged network. It moves little, and leaves alone a side that carries traffic."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from secvne_ctl.control.damage import Damage, Harm, Status
from secvne_ctl.dataplane import Deployment, HostPort
from secvne_ctl.model import Embedding, Outage, Part, Rejected, Request, Resource, Restrictions, Side, Substrate

Solve = Callable[[Substrate, Request, Restrictions, bool], Embedding]
"""Is also told whether this is the last attempt."""


def repair(
    substrate: Substrate,
    old: Deployment,
    attached: Sequence[HostPort],
    damage: Damage,
    outage: Outage,
    drained: frozenset[str],
    solve: Solve,
) -> tuple[Embedding, Side]:
    """The embedding, and the side that is to serve. `substrate` has what is left, with the network's own share."""
    pinned = {Part(port.node, port.side): port.switch for port in attached}
    lost = pinned.keys() & {fault.part for fault in damage.faults if fault.harm is not Harm.ENTANGLED}
    # A switch that is away cannot be given rules. With all of them away, the rules can only wait in any case.
    avoid = {*outage.down, *drained, *(outage.away if outage.away != substrate.nodes.keys() else ())}
    attempts: list[tuple[Restrictions, Side]] = []
    for free, side in _attempts(substrate, old.request, old.serving, damage, outage, avoid):
        restrictions = replace(free, places={**free.places, **pinned})
        if lost <= free.places.keys() and all(restrictions != earlier for earlier, _ in attempts):
            attempts.append((restrictions, side))
    refusals: list[Rejected] = []
    for restrictions, side in attempts:
        try:
            embedding = solve(substrate, old.request, restrictions, restrictions is attempts[-1][0])
            # Another alternative of its policy may do without a backup side.
            return embedding, side if embedding.parts_only_on(Side.BACKUP) else Side.WORKING
        except Rejected as refusal:
            if not restrictions.excused or not refusal.proven:
                refusals.append(refusal)
    if lost:
        raise Rejected(f"it must move {held_by(p for p in attached if Part(p.node, p.side) in lost)}", proven=True)
    raise next((refusal for refusal in refusals if not refusal.proven), refusals[-1])


def held_by(ports: Iterable[HostPort]) -> str:
    hosts = ", ".join(f"{port.host.name} on {port.switch}" for port in ports)
    return f"attached hosts: {hosts}; detach them, and attach them again where their nodes go"


def _attempts(
    substrate: Substrate, request: Request, serving: Side, damage: Damage, outage: Outage, avoid: set[Resource]
) -> Iterator[tuple[Restrictions, Side]]:
    """From the least disruptive to the most."""
    embedding = damage.embedding
    # Of two sides that are too close, the idle one gives way.
    unsuitable = damage.parts(Harm.ENTANGLED) - embedding.parts_on(serving)
    unsuitable |= damage.parts(Harm.UNFIT, Harm.STRAINED, Harm.DRAINED)
    sound = embedding.parts.keys() - embedding.with_links(unsuitable | damage.parts(Harm.DOWN, Harm.RECOVERING))
    yield Restrictions.keeping(embedding, sound, avoid), serving
    yield Restrictions.keeping(embedding, sound & embedding.parts_on(serving), avoid), serving
    stopped = damage.status(serving) is Status.DOWN
    if not stopped and sound >= embedding.parts_on(serving):
        return

    # What serves must change, so any path may move. Nodes still stay, since their hosts would have to follow.
    nodes = sound & embedding.places.keys()
    yield Restrictions.keeping(embedding, nodes & embedding.parts_on(serving), avoid), serving
    if not stopped:
        return
    nodes -= set(_cut_off(substrate, request, embedding, outage))
    yield Restrictions.keeping(embedding, nodes & embedding.parts_on(serving), avoid), serving

    # There is no room for two sides. One will do, while the other waits on what is down, as disjoint as ever.
    for side in (serving, serving.other) if request.has_backup else ():
        waiting = embedding.parts_only_on(side.other)
        stay = (nodes - waiting) | (waiting & embedding.places.keys() - unsuitable)
        yield Restrictions.keeping(embedding, stay, avoid, excused=waiting), side


def _cut_off(substrate: Substrate, request: Request, embedding: Embedding, outage: Outage) -> Iterator[Part]:
    """The nodes that need a link, on switches that have none left."""
    reachable = {switch for key in substrate.links if key not in outage.down for switch in key}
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
    options = (f"now under {text}" for text in new.alternative if text not in old.alternative)
    return "; ".join([*options, *nodes, *links]) or "nothing had to move"
