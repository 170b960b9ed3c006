"""What `up` takes from the substrate file and its flags. The agent holds the machine to it until the next `up`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from secvne_ctl.machine.names import Names
from secvne_ctl.machine.queues import Queue
from secvne_ctl.model import Substrate, hop
from secvne_ctl.node import links
from secvne_ctl.node.keys import key_of
from secvne_ctl.node.links import Tunnel


@dataclass(frozen=True)
class PlannedLink:
    tunnel: Tunnel
    queue: Queue
    helper: str
    """The name of a device that is needed briefly, to give a running tunnel its queue."""
    is_external: bool


@dataclass(frozen=True)
class Plan:
    name: str
    bridge: str
    dpid: int
    links: tuple[PlannedLink, ...]
    host_mtu: int
    controllers: tuple[str, ...]
    tls: tuple[Path, ...]
    """The switch's key, its certificate and the controllers' authority, or nothing."""
    bfd_ms: int
    home: Path
    """The folder with what outlasts a reboot: the tunnel key, and the attachments."""

    @classmethod
    def of(
        cls, substrate: Substrate, name: str, home: Path, controllers: Sequence[str], tls: Sequence[Path], bfd_ms: int
    ) -> "Plan":
        """Raises MachineError with all that the substrate file lacks."""
        names = Names(substrate)
        planned = tuple(
            PlannedLink(
                tunnel,
                links.queue_of(tunnel, substrate, name, names),
                names.beside(tunnel.device, "h"),
                substrate.links[hop(name, tunnel.neighbour)].is_external,
            )
            for tunnel in links.tunnels_of(substrate, name, key_of(name, home).public)
        )
        switch = name, names.bridges[name], substrate.nodes[name].dpid
        files = tuple(path.resolve(strict=True) for path in tls)
        return cls(*switch, planned, substrate.host_mtu, tuple(controllers), files, bfd_ms, home.resolve())
