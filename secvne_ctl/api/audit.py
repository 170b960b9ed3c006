"""What the switches hold and how the links are made, against what they should be."""

import asyncio
from collections.abc import Iterator
from functools import partial
from typing import Literal

from pydantic import BaseModel, Field

from secvne_ctl.control.state import State
from secvne_ctl.model.amounts import figure
from secvne_ctl.openflow.entries import Unreadable, describe
from secvne_ctl.openflow.readback import Difference
from secvne_ctl.service.service import Service


class DifferenceDocument(BaseModel):
    kind: Literal["missing", "changed", "stray"]
    network: str | None
    rule: str


class SwitchAudit(BaseModel):
    problem: str | None = Field(default=None, description="Why it could not be read.")
    differences: list[DifferenceDocument] = []


class LinkFinding(BaseModel):
    between: tuple[str, str]
    kind: Literal["wiring", "mtu", "tunnel", "unverified", "external"] = Field(
        description="It leads elsewhere, drops full-size frames, has another class than the file's, does not say which "
        "it has, or is the operator's word."
    )
    detail: str


class Audit(BaseModel):
    ok: bool = Field(
        description="Every switch was read and none differs, and no link has a wrong `wiring`, `mtu` or `tunnel`."
    )
    switches: dict[str, SwitchAudit]
    links: list[LinkFinding]


async def audit(service: Service) -> Audit:
    state = service.state
    names = {network.uid: network.name for network in state.networks.values()}

    def listed(found: list[Difference]) -> SwitchAudit:
        documents = (DifferenceDocument(kind=d.kind, network=names.get(d.network), rule=describe(d.key)) for d in found)
        return SwitchAudit(differences=list(documents))

    async def read(switch: str) -> SwitchAudit:
        if switch in state.outage.down:
            return SwitchAudit(problem="it is down")
        try:
            found = await asyncio.wrap_future(service.loop.run(service.switches.audit(switch)))
        except Unreadable as error:
            return SwitchAudit(problem=str(error))
        return await asyncio.wrap_future(service.light_work.submit(listed, found))

    known = state.substrate.nodes
    switches = dict(zip(known, await asyncio.gather(*map(read, known)), strict=True))
    links = list(_link_findings(service.state))
    are_links_right = not any(each.kind in ("wiring", "mtu", "tunnel") for each in links)
    return Audit(
        ok=are_links_right and all(each == SwitchAudit() for each in switches.values()), switches=switches, links=links
    )


def _link_findings(state: State) -> Iterator[LinkFinding]:
    protection = state.protection()
    for key, link in state.substrate.links.items():
        found = partial(LinkFinding, between=link.between)
        real, declared = protection.real_class(key), state.substrate.tunnel_class(link)
        if fault := state.health.wiring.faults.get(key):
            yield found(kind="wiring", detail=fault)
        if mtu := state.outage.narrow.get(key):
            yield found(kind="mtu", detail=f"it drops full-size frames; give both its ports an MTU of {mtu} or more")
        if link.is_external:
            yield found(kind="external", detail=f"its sec of {figure(link.sec)} is the operator's word")
        elif real is not declared:
            yield found(kind="tunnel", detail=f"it is {real}, and the substrate file asks for {declared}")
        elif silent := [end for end, claim in state.tunnels.get(key, {}).items() if claim is None]:
            yield found(kind="unverified", detail=f"run `secvne node up` on {' and '.join(silent)}")
