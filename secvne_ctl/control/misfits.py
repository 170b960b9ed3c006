"""Where a stored embedding no longer meets its request, on a substrate that may since have been edited."""

from collections.abc import Iterator

from secvne_ctl.control.damage import Fault, Harm
from secvne_ctl.model import (
    DETOUR,
    Embedding,
    Part,
    Request,
    Side,
    Substrate,
    Switch,
    VirtualLink,
    VirtualNode,
    called,
    checker,
)
from secvne_ctl.model.amounts import figure
from secvne_ctl.model.protection import Protection


def misfits(protection: Protection, request: Request, embedding: Embedding) -> tuple[Fault, ...]:
    """All the rules that it breaks, capacity aside."""
    substrate = protection.substrate
    faults = list(_of_nodes(substrate, request, embedding))
    for link in request.links:
        for role in request.roles(link):
            faults += _of_paths(protection, link, embedding, Part(link.between, role))
    # What is unfit may have left the substrate, and cannot be looked up.
    if not any(fault.harm is Harm.UNFIT and fault.part.side is not DETOUR for fault in faults):
        both_sides = embedding.parts_on(Side.WORKING) ^ embedding.parts_on(Side.BACKUP)
        causes = checker.shared_fates(substrate, request, embedding)
        faults += (Fault(part, Harm.ENTANGLED, cause) for cause in causes for part in both_sides)
    return tuple(faults)


def _of_nodes(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[Fault]:
    for part, name in embedding.places.items():
        node, switch = request.nodes[str(part.of)], substrate.nodes.get(name)
        if switch is None:
            cause = f"switch {name} has left the substrate"
        elif switch.sec not in node.secs:
            cause = f"switch {name} now has sec {figure(switch.sec)}, which node {node.name} does not accept"
        elif not node.accepts(switch):
            cause = f"{_changed_cloud(switch, node)}, which node {node.name} does not accept"
        else:
            continue
        yield from (Fault(each, Harm.UNFIT, cause) for each in sorted(embedding.with_links([part]), key=str))


def _of_paths(protection: Protection, link: VirtualLink, embedding: Embedding, part: Part) -> Iterator[Fault]:
    substrate = protection.substrate
    if not (paths := embedding.routes.get(part)):
        yield Fault(part, Harm.MISSING, f"link {link} has no detour")
        return
    for key in sorted(hops := {key for path in paths for key in path.hops}):
        if key not in substrate.links:
            yield Fault(part, Harm.UNFIT, f"{called(key)} has left the substrate")
        elif (sec := protection.counted_sec(key)) not in link.secs:
            cause = protection.shortfall(key) or f"{called(key)} now has sec {figure(sec)}"
            yield Fault(part, Harm.UNFIT, f"{cause}, which link {link} does not accept")

    for name in sorted({end for key in hops for end in key}):
        if (switch := substrate.nodes.get(name)) and not link.accepts(switch.cloud):
            cause = f"{_changed_cloud(switch, link)}, which link {link} does not accept"
            yield Fault(part, Harm.UNFIT, cause)
            if (node := embedding.hosted.get(name)) and node.of in link.between:
                yield Fault(node, Harm.MISPLACED, cause)

    if link.max_delay is not None and hops <= substrate.links.keys():
        delay = max(substrate.delay(path.hops) for path in paths)
        if delay > link.max_delay:
            cause = f"{part} now takes {figure(delay)} ms, and its max_delay is {figure(link.max_delay)}"
            yield Fault(part, Harm.SLOW, cause)


def _changed_cloud(switch: Switch, asking: VirtualNode | VirtualLink) -> str:
    if switch.cloud.trust not in asking.trusts:
        return f"switch {switch.name} now has trust {figure(switch.cloud.trust)}"
    return f"switch {switch.name} is now in cloud {switch.cloud.name}"
