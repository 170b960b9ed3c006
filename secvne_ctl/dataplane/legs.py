"""Where the paths of a network meet the ports of one switch."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from secvne_ctl.dataplane.deployment import Deployment
from secvne_ctl.dataplane.pipeline import RESERVED, VLAN_PRESENT
from secvne_ctl.dataplane.rules import Action, ForgetInPort, Match, Output, PushLabel, SetLabel, SetMark, match
from secvne_ctl.model import Part, Role, Side, hop, side_of


class Leg(NamedTuple):
    """One path of a virtual link, where it meets a port of this switch."""

    link: int
    role: Role
    bw: float
    port: int
    label: int
    is_paired: bool
    """Whether it is a working path or a detour, and the other of the two has rules too."""

    @property
    def side(self) -> Side:
        return side_of(self.role)

    @property
    def arriving(self) -> Match:
        return match(in_port=self.port, vlan_vid=VLAN_PRESENT | self.label)

    def priority(self, mark: int = 0) -> int:
        """The priority bits of a label with this detour mark."""
        return (RESERVED if self.bw else 0) | mark

    def leaving(self, mark: int = 0) -> tuple[Action, ...]:
        """The actions that put a frame on this path, whichever port it came by."""
        return PushLabel(), SetLabel(self.label), SetMark(self.priority(mark)), ForgetInPort(), Output(self.port)


def legs_at(deployment: Deployment, switch: str, links: Mapping[str, int]) -> Iterator[list[Leg]]:
    """For each path that touches the switch: one leg if it ends here, two if it passes through."""
    for (link, role, number), labels in deployment.ids.labels.items():
        route = deployment.embedding.links[link]
        path = route.on(role)[number]
        if switch in path.switches and not (deployment.omitted and Part(route.between, role) in deployment.omitted):
            here, is_paired = path.switches.index(switch), role is not Side.BACKUP and link in deployment.paired
            neighbours = path.switches[max(here - 1, 0) : here] + path.switches[here + 1 : here + 2]
            yield [Leg(link, role, path.bw, links[to], labels[hop(switch, to)], is_paired) for to in neighbours]
