"""What the switches hold, against what they should."""

import asyncio
from typing import Literal

from pydantic import BaseModel, Field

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


class Audit(BaseModel):
    ok: bool = Field(description="Every switch was read, and none differs.")
    switches: dict[str, SwitchAudit]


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
    return Audit(ok=all(each == SwitchAudit() for each in switches.values()), switches=switches)
