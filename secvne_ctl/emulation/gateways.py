"""The emulation's tunnels.

A tunnel's two fastd processes run in the gateway namespaces of its switches, and talk over a veth pair between those.
Only their TAP devices reach the bridges, so nothing can cross the link but through the tunnel.
"""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from ipaddress import IPv4Address
from typing import Any

from secvne_ctl.emulation.network import Network
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.system import MachineError, add_veth, entering, eventually, run, set_niceness
from secvne_ctl.model import Hop, TunnelClass
from secvne_ctl.model.substrate import tunnel_overhead
from secvne_ctl.tunnels import fastd

OVERHEAD = tunnel_overhead(4)

# Seen only between gateways. RFC 2544 sets this range aside for tests.
_FIRST_WIRE_ADDRESS = IPv4Address("198.18.0.0")
_TUNNEL_SECONDS = 30


def _schedule(pid: int) -> None:
    """Give a tunnel's end the processor soon, but let whoever wakes it finish its batch of frames first.

    Here both ends and the switches share a machine. A switch of tasks for every few frames costs more than the cipher.
    """
    os.sched_setscheduler(pid, os.SCHED_BATCH, os.sched_param(0))
    set_niceness(pid, -20)


class Gateways:
    def __init__(self, net: Network, names: Names, inventory: Inventory, link_mtu: int) -> None:
        self._link_mtu = link_mtu
        self._net = net
        self._names = names
        self._inventory = inventory
        self._nodes: dict[str, Any] = {}  # by switch
        self._numbers: dict[Hop, int] = {}
        self._processes: dict[str, int] = {}  # by device

    def add_tunnels(self, classes: Mapping[Hop, TunnelClass]) -> None:
        """Returns when each is established, with its devices in our namespace."""
        tunnels = [self._lay_wire(key, tunnel_class) for key, tunnel_class in classes.items()]
        listening, calling = ([tunnel[end] for tunnel in tunnels] for end in (0, 1))
        for ends in (listening, calling):
            for gateway, end in ends:
                command = [*entering(gateway), *end.configure()]
                self._processes[end.device] = self._inventory.spawn(command, end.device, _schedule)
            self._await(ends, fastd.TunnelEnd.is_running)
        self._await(listening + calling, fastd.TunnelEnd.is_established)
        for gateway, end in listening + calling:
            run("ip", "link", "set", "dev", end.device, "netns", os.getpid(), inside=gateway)

    def remove_tunnels(self, keys: Collection[Hop]) -> None:
        """Remove as much of each as there is, with its keys."""
        devices = [device for key in keys for device in self._names.ends(key)]
        self._inventory.remove(Kind.PROCESS, *(str(self._processes[d]) for d in devices if d in self._processes))
        for device in devices:
            self._processes.pop(device, None)
            for suffix in ("conf", "pid", "sock"):
                (self._inventory.files / f"{device}.{suffix}").unlink(missing_ok=True)
        for a, b in keys:
            if a in self._nodes:
                run("ip", "link", "delete", "dev", self._names.bridges[b], inside=self._nodes[a].pid, check=False)

    def remove(self, switch: str) -> None:
        if gateway := self._nodes.pop(switch, None):
            self._net.retire(gateway)

    def wires(self, key: Hop) -> list[tuple[int, str]]:
        """Each end's gateway, by its process id, with its wire. That is called after the bridge at the far end."""
        return [(self._gateway(here).pid, self._names.bridges[there]) for here, there in (key, key[::-1])]

    def _lay_wire(self, key: Hop, tunnel_class: TunnelClass) -> list[tuple[int, fastd.TunnelEnd]]:
        """Join the two gateways. Returns each one's process id with its end of the tunnel, the listening one first."""
        first_address = _FIRST_WIRE_ADDRESS + 2 * self._numbers.setdefault(key, len(self._numbers))
        (near, near_wire), (far, far_wire) = wires = self.wires(key)
        add_veth(near_wire, far_wire, inside=near, peer_in=far)
        keys = [fastd.KeyPair.generate() for _ in key]
        ends = []
        for end, ((gateway, wire), device) in enumerate(zip(wires, self._names.ends(key), strict=True)):
            run("ip", "address", "add", f"{first_address + end}/31", "dev", wire, inside=gateway)
            run("ip", "link", "set", "dev", wire, "mtu", self._link_mtu + OVERHEAD, "up", inside=gateway)
            tunnel_end = fastd.TunnelEnd(
                tunnel_class=tunnel_class,
                device=device,
                mtu=self._link_mtu,
                keys=keys[end],
                local=f"{first_address + end}:{fastd.UDP_PORT}",
                peer_key=keys[1 - end].public,
                remote=f"{first_address}:{fastd.UDP_PORT}" if end else None,
                directory=self._inventory.files,
            )
            ends.append((gateway, tunnel_end))
        return ends

    def _gateway(self, switch: str) -> Any:
        if switch not in self._nodes:
            self._nodes[switch] = self._net.add_gateway(f"{self._names.bridges[switch]}@gw")
            self._inventory.adopt(self._nodes[switch].pid)
        return self._nodes[switch]

    def _await(self, ends: Sequence[tuple[int, fastd.TunnelEnd]], state: Callable[[fastd.TunnelEnd], bool]) -> None:
        for _, end in ends:
            if not eventually(partial(state, end), _TUNNEL_SECONDS):
                raise MachineError(f"the tunnel {end.device} did not come up: {self._inventory.last_words(end.device)}")
