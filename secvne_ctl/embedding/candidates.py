"""The switches and links that one part of a request could use, were it alone."""

from secvne_ctl.model import (
    Hop,
    Part,
    Rejected,
    Request,
    Restrictions,
    Side,
    Substrate,
    Switch,
    VirtualLink,
    VirtualNode,
)
from secvne_ctl.model.amounts import figure


def candidate_switches(substrate: Substrate, node: VirtualNode, side: Side, restrictions: Restrictions) -> list[Switch]:
    """The switches that qualify for a node. If there is none, the request is rejected with the reason."""
    part = Part(node.name, side)
    if part in restrictions.places:
        return [substrate.nodes[restrictions.places[part]]]
    closed = restrictions.closed_to(part)
    pinned = node.at is not None and side is Side.WORKING
    if pinned and node.at in closed:
        raise Rejected(f"node {node.name}: pinned to {node.at}, which is down", proven=True)
    if pinned and node.at not in substrate.nodes:
        raise Rejected(f"node {node.name}: pinned to {node.at}, which is not in the substrate", proven=True)
    secure = [
        switch
        for switch in substrate.nodes.values()
        if (not pinned or switch.name == node.at)
        and switch.sec >= (node.sec or 0)
        and switch.cloud.trust >= (node.trust or 0)
    ]
    if roomy := [switch for switch in secure if switch.cpu >= node.cpu]:
        if usable := [switch for switch in roomy if switch.name not in closed]:
            return usable
        raise Rejected(f"node {node.name}: every switch that could host it is down", proven=True)

    asked = (("sec", node.sec), ("trust", node.trust))
    levels = " and ".join(f"{name} >= {figure(level)}" for name, level in asked if level)
    most = figure(max((switch.cpu for switch in secure), default=0))
    if pinned:
        cause = f"pinned to {node.at}, which " + (f"has only {most} CPU left" if secure else f"lacks {levels}")
    elif secure:
        cause = f"no switch{levels and ' with ' + levels} has {figure(node.cpu)} CPU left (the most is {most})"
    else:
        cause = f"no switch has {levels}"
    raise Rejected(f"node {node.name}: {cause}", proven=True)


def candidate_links(
    substrate: Substrate, request: Request, link: VirtualLink, side: Side, restrictions: Restrictions
) -> list[Hop]:
    """The substrate links that could carry a virtual link, or a share of one that may split."""
    candidates = [
        key
        for key, offer in substrate.links.items()
        if offer.sec >= (link.sec or 0) and (offer.bw > 0 if request.may_split(link) else offer.bw >= link.bw)
    ]
    if not candidates:
        level = f" with sec >= {figure(link.sec)}" if link.sec else ""
        raise Rejected(f"link {link}: no substrate link{level} has room for {figure(link.bw)} Mbit/s", proven=True)
    closed = restrictions.closed_to(Part(link.between, side))
    if usable := [key for key in candidates if closed.isdisjoint((key, *key))]:
        return usable
    raise Rejected(f"link {link}: every substrate link that could carry it is down", proven=True)
