"""What a search for new places and paths must know of the substrate, as a value that can leave the loop."""

from dataclasses import dataclass

from secvne_ctl.model import Outage, Resource, Substrate


@dataclass(frozen=True)
class Situation:
    left: Substrate
    """With what is left as its capacities, and the network's own share."""
    outage: Outage
    drained: frozenset[str]
    suspects: frozenset[Resource]
    """What is not down yet: links that BFD has given up on, and switches that are slow to answer."""
    shunned: frozenset[str]
    """The switches that are unlikely to take the network's rules."""
    may_change_side: bool
    """Whether the side that does not serve may take over, and there is no reason to wait for a path."""

    @property
    def unusable(self) -> frozenset[Resource]:
        """What is down, and the switches that cannot be given rules. With all of them away, those can only wait."""
        away = self.outage.away if self.outage.away != self.left.nodes.keys() else ()
        return frozenset([*self.outage.down, *away, *self.shunned])

    @property
    def lossy(self) -> frozenset[Resource]:
        return frozenset(self.outage.degraded)
