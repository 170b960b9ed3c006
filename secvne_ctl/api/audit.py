"""What the switches hold, against what they should."""

from concurrent.futures import ThreadPoolExecutor
from typing import Literal

from pydantic import BaseModel, Field

from secvne_ctl.control.networks import Networks
from secvne_ctl.openflow.dumps import Unreadable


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


def audit(networks: Networks) -> Audit:
    names = {network.deployment.ids.network: network.name for network in networks.all()}

    def read(switch: str) -> SwitchAudit:
        try:
            found = networks.fabric.differences(switch)
        except Unreadable as error:
            return SwitchAudit(problem=str(error))
        listed = [DifferenceDocument(kind=d.kind, network=names.get(d.network), rule=d.rule) for d in found]
        return SwitchAudit(differences=listed)

    with ThreadPoolExecutor() as pool:
        known = networks.substrate.nodes
        switches = dict(zip(known, pool.map(read, known), strict=True))
    return Audit(ok=all(each == SwitchAudit() for each in switches.values()), switches=switches)
