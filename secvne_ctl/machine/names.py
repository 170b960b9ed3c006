"""Names that the kernel and Mininet's shells accept, for switches that may be called anything."""

import re
from collections.abc import Iterable
from hashlib import sha256

from secvne_ctl.model import Hop, Substrate

_SAFE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,14}")
# The kernel keeps the first two for itself, and the rest exist on any machine with Open vSwitch.
_RESERVED = ("all", "default", "lo", "ovs-netdev", "ovs-system")


class Names:
    """A bridge bears its switch's name, and a link's port on it is `here-there`, wherever those are possible."""

    def __init__(self, substrate: Substrate) -> None:
        self.bridges: dict[str, str] = {}
        self.ports: dict[tuple[str, str], str] = {}
        self._given: dict[str, str] = {}  # by what each stands for
        self._taken = set(_RESERVED)
        self.extend(substrate.nodes, substrate.links)

    def extend(self, switches: Iterable[str], links: Iterable[Hop]) -> None:
        """Name these too. No name that has been given changes."""
        for switch in sorted(switches):
            self.bridges[switch] = self._claim(switch, switch)
        for a, b in sorted(links):
            for here, there in ((a, b), (b, a)):
                self.ports[here, there] = self._claim(f"{here}-{there}", f"{here}\n{there}")

    def ends(self, link: Hop) -> tuple[str, str]:
        """A link's two ports."""
        a, b = link
        return self.ports[a, b], self.ports[b, a]

    def beside(self, port: str, suffix: str) -> str:
        """The name of a device that serves a port."""
        return self._claim(f"{port}.{suffix}", f"{port}\n\n{suffix}")

    def _claim(self, wish: str, identity: str) -> str:
        if identity in self._given:
            return self._given[identity]
        name = wish
        if name in self._taken or not _SAFE.fullmatch(name):
            name = (re.sub(r"[^A-Za-z0-9]", "", wish)[:6] or "s") + "_" + sha256(identity.encode()).hexdigest()[:8]
        self._taken.add(name)
        self._given[identity] = name
        return name
