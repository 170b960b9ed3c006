"""Which of a switch's links may carry tenants."""

from collections.abc import Mapping

from secvne_ctl.control.effects import Goal
from secvne_ctl.dataplane.legs import legs_at
from secvne_ctl.dataplane.pipeline import Table
from secvne_ctl.dataplane.rules import Flow
from secvne_ctl.openflow.changes import is_ingress
from secvne_ctl.openflow.entries import Entries, flow_key, match_in


class OpenLinks:
    """For one connection. A link is closed until the core opens it, or the switch turns out to be using it already."""

    def __init__(self, switch: str) -> None:
        self._switch = switch
        self._ports: dict[str, int | None] = {}  # by neighbour

    def update(self, ports: Mapping[str, int | None]) -> set[str]:
        """Returns the neighbours whose links have opened or closed."""
        changed = {neighbour for neighbour, port in ports.items() if self._ports.get(neighbour) != port}
        self._ports |= ports
        return changed

    def keep_those_in_use(self, goal: Goal, held: Entries) -> None:
        """A link that already has a network's rules was verified before, so it stays open through a restart."""
        if not (undecided := {port: to for to, port in goal.links.items() if to not in self._ports}):
            return
        matches = {match_in(key) for key in held if is_ingress(key)}
        for deployment in goal.deployments:
            for leg in (leg for legs in legs_at(deployment, self._switch, goal.links) for leg in legs):
                if leg.port in undecided and match_in(flow_key(Flow(Table.INGRESS, 0, leg.arriving))) in matches:
                    self._ports[undecided[leg.port]] = leg.port

    def closed_in(self, goal: Goal) -> frozenset[str]:
        return frozenset(to for to, port in goal.links.items() if self._ports.get(to) != port)
