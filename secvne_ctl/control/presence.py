"""Which of a network's hosts are there, as a value. `hosts.py` keeps it up to date."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from secvne_ctl.model import Side

GRACE_SECONDS = 2.0
"""How long a host may be away before the other side takes over. It may only be restarting."""
MAX_GRACE_SECONDS = 3600.0
START_SECONDS = 60.0
"""How long a cold spare may take to start, on top of its grace period."""

Plug = tuple[str, Side]
"""A host, and the side of its port."""


@dataclass(frozen=True, slots=True)
class Absence:
    switch: str
    since: float
    is_lost: bool
    """Whether it has been plugged into this switch before."""
    has_port: bool
    """Whether the port is there, without a carrier."""
    is_awaited: bool
    """Whether it has only just become due on this switch, and may be on its way."""
    is_spare: bool = False
    """Whether its machine says that it can start the workload."""
    is_due: bool = False
    """Whether it has been a spare on the side that serves, and so was to start."""
    port: str | None = None
    """Its name, if the request gives that."""

    def cause(self, host: str) -> str:
        if self.is_spare:
            return f"host {host} is missing: it is being started on {self.switch}"
        how = "is down" if self.has_port else "is gone" if self.is_lost else "is not plugged in"
        port = f"port {self.port}" if self.port else "port"
        return f"host {host} is missing: its {port} on {self.switch} {how}"


@dataclass(frozen=True)
class Presence:
    """A port that is neither live nor absent is on a switch that is down, or has not answered yet."""

    plugged: frozenset[Plug] = frozenset()
    live: frozenset[Plug] = frozenset()
    """Those of them that have a carrier, and their rules."""
    seen: Mapping[Plug, str | None] = field(default_factory=dict)
    """Every port that has been plugged in, with its switch; None if that has died since, or holds a spare."""
    absent: Mapping[Plug, Absence] = field(default_factory=dict)
    """On either side, of the hosts that should be there: they are attached, name their port, or have been seen."""

    def is_spare(self, plug: Plug) -> bool:
        return plug in self.absent and self.absent[plug].is_spare

    def can_serve(self, plug: Plug) -> bool:
        return plug in self.live or self.is_spare(plug)

    def awaiting(self, plug: Plug) -> "Presence":
        """With the time for which it has been absent starting again."""
        return replace(self, absent={other: absence for other, absence in self.absent.items() if other != plug})

    def forgetting(self, plug: Plug) -> "Presence":
        return replace(self, seen={other: switch for other, switch in self.seen.items() if other != plug})
