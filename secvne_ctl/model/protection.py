"""The level at which a link counts: its `sec` in the file, but no more than its real tunnel supports."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from secvne_ctl.model.amounts import DECIMALS
from secvne_ctl.model.substrate import Hop, Substrate, TunnelClass, Tunnels, called

FoundTunnel = Mapping[str, TunnelClass | None]
"""By switch, what a link's port there says that it is. None is unverified. A port that nobody has seen is left out."""
FoundTunnels = Mapping[Hop, FoundTunnel]


@dataclass(frozen=True)
class Terms:
    """What the levels meant when a network was admitted. No later edit gives it a weaker tunnel for the same `sec`."""

    thresholds: Tunnels
    inherited: Mapping[Hop, TunnelClass] = field(default_factory=dict)
    """For a network from before tunnels were verified: the classes that its links are taken to have, until they are."""


def strength(tunnel_class: TunnelClass) -> int:
    return [TunnelClass.PLAIN, TunnelClass.MAC, TunnelClass.ENCRYPTED].index(tunnel_class)


def is_verified(tunnel: FoundTunnel) -> bool:
    return len(tunnel) == 2 and None not in tunnel.values()


@dataclass(frozen=True)
class Protection:
    """How the links count for one network; without `terms`, for a new one."""

    substrate: Substrate
    found: FoundTunnels
    terms: Terms | None = None

    def real_class(self, key: Hop) -> TunnelClass:
        """The weaker of what its ends say. It is the file's if they say nothing, or if the link is external."""
        link = self.substrate.links[key]
        return (not link.is_external and _weakest_claim(self.found.get(key, {}))) or self.substrate.tunnel_class(link)

    def verified(self, key: Hop) -> bool | None:
        """Whether both ends say what they are. None for an external link, and until both ports have been seen."""
        tunnel = self.found.get(key, {})
        if self.substrate.links[key].is_external:
            return None
        return False if None in tunnel.values() else is_verified(tunnel) or None

    def counted_sec(self, key: Hop) -> float:
        link = self.substrate.links[key]
        if link.is_external:
            return link.sec
        tunnel_class = self._counted_class(key)
        promised = _highest_sec(self.terms.thresholds, tunnel_class) if self.terms else math.inf
        return min(link.sec, _highest_sec(self.substrate.tunnels, tunnel_class), promised)

    def shortfall(self, key: Hop) -> str | None:
        """Why a link counts for less than its `sec`, if it does."""
        if self.counted_sec(key) == self.substrate.links[key].sec:
            return None
        counted = self._counted_class(key)
        if counted is _weakest_claim(self.found.get(key, {})):
            return f"{called(key)} has a {counted} tunnel"
        if counted is self.substrate.tunnel_class(self.substrate.links[key]):
            return f"{called(key)} is to have a {counted} tunnel"
        return f"{called(key)} is unverified and counts as {counted}"

    def applied_to(self, left: Substrate) -> Substrate:
        """For a solver: the same substrate with other capacities, and now with the counted `sec` of each link."""
        levels = ((key, link, self.counted_sec(key)) for key, link in left.links.items())
        lowered = {key: replace(link, sec=sec) for key, link, sec in levels if sec != link.sec}
        return replace(left, links={**left.links, **lowered}) if lowered else left

    def _counted_class(self, key: Hop) -> TunnelClass:
        """The file's class counts too: a tunnel that is stronger is about to be rebuilt."""
        assumed = self.terms.inherited.get(key, TunnelClass.PLAIN) if self.terms else TunnelClass.PLAIN
        claims = (claim or assumed for claim in self.found.get(key, {}).values())
        return min([self.substrate.tunnel_class(self.substrate.links[key]), *claims], key=strength)


def _weakest_claim(tunnel: FoundTunnel) -> TunnelClass | None:
    return min(filter(None, tunnel.values()), key=strength, default=None)


@lru_cache
def _highest_sec(thresholds: Tunnels, tunnel_class: TunnelClass) -> float:
    """Just below the threshold of the next class."""
    if tunnel_class is TunnelClass.ENCRYPTED:
        return math.inf
    above = thresholds.mac if tunnel_class is TunnelClass.PLAIN else thresholds.encrypted
    return float(f"{above - min(10**-DECIMALS, above / 2):.15g}")
