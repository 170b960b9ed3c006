"""Follows the ports of a network's hosts: who is missing, and whether a side is ready to serve."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from secvne_ctl.control.events import Answer
from secvne_ctl.control.network import Network
from secvne_ctl.control.presence import GRACE_SECONDS, START_SECONDS, Absence, Plug, Presence
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Request, Side
from secvne_ctl.model.ports import host_port_name


def survey(state: State, network: Network, now: float) -> Presence:
    """Its presence, by the last answers of its switches."""
    if state.is_blind:
        return Presence()
    before, deployment, dead = network.presence, network.current, state.outage.down
    answers = {name: state.switch(name).answers.get(network.uid) for name in deployment.ports_at if name not in dead}
    carriers = dict(_carriers(network, answers))
    # Only an arrival counts, so that a host that has just been detached is not missed when its port goes.
    known = {*network.attached, *before.seen, *(carriers.keys() - before.plugged)}
    known |= {(port.host.name, port.side) for port in deployment.named_ports}

    seen, absent = dict[Plug, str | None](), dict[Plug, Absence]()
    for plug, switch in _ports_of(deployment, {host for host, _ in known}):
        answer = answers.get(switch)
        is_spare = bool(answer and answer.spares and host_port_name(network.uid, *plug) in answer.spares)
        if plug in carriers and plug in known:
            # A spare's port is no workload, also once its device has gone and taken its address along.
            was_spare = plug in before.plugged and before.seen.get(plug, switch) is None
            seen[plug] = None if not carriers[plug] and (is_spare or was_spare) else switch
        elif plug in before.seen:
            seen[plug] = None if switch in dead else before.seen[plug]
        # A host that an update moves or removes may have gone ahead.
        if switch in dead or carriers.get(plug) or switch != _switch_of(network.latest, plug):
            continue
        earlier = before.absent.get(plug)
        if answer:
            named = deployment.request.hosts[plug[0]].port if plug[1] is Side.WORKING else None
            found = Absence(switch, now, seen.get(plug) == switch, plug in carriers, False, is_spare, port=named)
            absent[plug] = _continued(earlier, found, is_serving(deployment, plug))
        elif earlier:
            absent[plug] = earlier
    return Presence(frozenset(carriers), frozenset(filter(carriers.get, carriers)), seen, absent)


def _continued(earlier: Absence | None, found: Absence, serves: bool) -> Absence:
    """An absence as it is found now, with its past. Its time starts again when a spare is due, and when it is gone."""
    now, since, is_due = found.since, found.since, serves and found.is_spare
    if earlier and earlier.switch == found.switch:
        is_due = serves and (found.is_spare or earlier.is_due)
        since = earlier.since if (earlier.is_spare, earlier.is_due) == (found.is_spare, is_due) else now
    is_awaited = not (found.is_lost or is_due) and now < since + GRACE_SECONDS
    return replace(found, since=since, is_awaited=is_awaited, is_due=is_due)


def _carriers(network: Network, answers: Mapping[str, Answer | None]) -> Iterator[tuple[Plug, bool]]:
    """Each port that is plugged into one of these switches and has its rules, and whether it has a carrier."""
    before, deployment = network.presence, network.current
    for switch, answer in answers.items():
        if not answer:
            # It has connected again, and what it said before stands until it has been read.
            yield from ((plug, plug in before.live) for plug in before.plugged if before.seen.get(plug) == switch)
            continue
        for port in filter(None, (deployment.port_named.get((switch, name)) for name in answer.ports)):
            plug = port.host.name, port.side
            if not answer.refusal or plug in before.plugged:
                yield plug, port.name not in answer.down


def _ports_of(deployment: Deployment, hosts: set[str]) -> Iterator[tuple[Plug, str]]:
    """Each with its switch."""
    for host in sorted(hosts):
        for plug in ((host, side) for side in Side):
            if switch := _switch_of(deployment, plug):
                yield plug, switch


def _switch_of(deployment: Deployment, plug: Plug) -> str | None:
    if (node := deployment.request.node_of.get(plug[0])) is None:
        return None
    place = deployment.embedding.nodes[node]
    return place.backup if plug[1] is Side.BACKUP else place.working


def _is_replicated(deployment: Deployment, host: str) -> bool:
    return _switch_of(deployment, (host, Side.BACKUP)) is not None


def has_port(deployment: Deployment, plug: Plug) -> bool:
    return _switch_of(deployment, plug) is not None


def is_serving(deployment: Deployment, plug: Plug) -> bool:
    """Whether this port is on the side that serves, or its host has no other."""
    return plug[1] is deployment.serving or not _is_replicated(deployment, plug[0])


def missing(network: Network) -> dict[str, Absence]:
    """The hosts that the serving side lacks."""
    return {plug[0]: absence for plug, absence in network.presence.absent.items() if is_serving(network.current, plug)}


def missing_spares(network: Network) -> dict[str, Absence]:
    """The hosts that the other side lacks, although they were there or are attached, and that cannot be started."""
    return {
        plug[0]: absence
        for plug, absence in network.presence.absent.items()
        if not is_serving(network.current, plug) and not absence.is_spare
        if absence.is_lost or plug in network.attached
    }


def has_workloads(network: Network) -> bool:
    """Whether a change of side would take clients to another process."""
    return any(_is_replicated(network.current, host) for host, _ in network.attached)


def readdressed(network: Network, request: Request) -> Iterator[str]:
    """A sentence for each attached host that an update gives other addresses."""
    for name in sorted({host for host, _ in network.attached} & request.hosts.keys()):
        old, new = network.latest.request.hosts[name], request.hosts[name]
        if (old.mac, old.ips) != (new.mac, new.ips):
            yield f"attached host {name} has new addresses, and `secvne node status` says if you must set them"


def unready(network: Network, side: Side) -> list[str]:
    """The hosts that the other side has had, and that are neither live nor spares here. With none, it is ready."""
    presence = network.presence
    had = {host for host, on in (*network.attached, *presence.seen) if on is not side}
    return sorted(h for h in had if not presence.can_serve((h, side)) and _is_replicated(network.current, h))


def replaceable(network: Network, now: float) -> list[str]:
    """Why the serving side should give way: the hosts that it has lacked for too long, and that the other side has."""
    other = network.current.serving.other
    return [
        absence.cause(host)
        for host, absence in missing(network).items()
        if network.presence.can_serve((host, other)) and _is_replicated(network.current, host)
        if host not in network.excused and _grace_ends(network, (host, other.other), absence) <= now
    ]


def next_deadline(network: Network, now: float) -> float | None:
    """When the passing of time alone next matters to a host that is absent."""
    absent = network.presence.absent.items()
    times = (end for plug, a in absent for end in (a.since + GRACE_SECONDS, _grace_ends(network, plug, a)))
    return min((time for time in times if now < time < math.inf), default=None)


def _grace_ends(network: Network, plug: Plug, absence: Absence) -> float:
    seconds = network.grace(plug)
    if absence.is_spare:
        return absence.since + seconds + START_SECONDS if absence.is_due else math.inf
    return absence.since + (seconds if absence.is_lost else max(seconds, GRACE_SECONDS))
