"""What is known to be wrong with the substrate."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from secvne_ctl.model.caching import cached_property
from secvne_ctl.model.substrate import Hop, Resource, called


@dataclass(frozen=True)
class Outage:
    down: Mapping[Resource, str] = field(default_factory=dict)
    """Each switch and link that is down, with a sentence that says so."""
    recovering: frozenset[Hop] = frozenset()
    """The links among those that carry frames again, but have yet to show that they stay up."""
    away: frozenset[str] = frozenset()
    """The switches that are not connected, and so cannot be given rules. They may well be forwarding."""
    lossy: Mapping[Hop, float] = field(default_factory=dict)
    """The links that are not down but steadily lose frames, each with the share that it loses, from 0 to 1."""
    narrow: Mapping[Hop, int] = field(default_factory=dict)
    """The links that are not down but drop the largest frames, each with the MTU that it needs."""

    @cached_property
    def degraded(self) -> Mapping[Hop, str]:
        """Each link that is lossy or narrow, with a sentence that says so."""
        lossy = {key: f"loses {share * 100:.3g}% of its frames" for key, share in self.lossy.items()}
        narrow = {key: f"drops full-size frames: it needs an MTU of {mtu}" for key, mtu in self.narrow.items()}
        return {key: f"{called(key)} {what}" for key, what in (lossy | narrow).items()}
