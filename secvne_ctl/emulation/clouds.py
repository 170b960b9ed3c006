"""Builds a substrate: a bridge for each switch, and for each link a veth pair or a tunnel.

A tunnel's two fastd processes run in the gateway namespaces of its switches, and talk over a veth pair between those.
Only their TAP devices reach the bridges, so nothing can cross the link but through the tunnel.
"""

import os
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import IPv4Address
from typing import Any

from mininet.node import Node

from secvne_ctl.emulation import shaping
from secvne_ctl.emulation.faults import Faults
from secvne_ctl.emulation.network import Network
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.ovs import OpenVSwitch, bfd_settings, check_ports, vsctl
from secvne_ctl.machine.system import (
    MachineError,
    add_veth,
    claim_tunnel_class,
    entering,
    eventually,
    raise_switch_port,
    run,
)
from secvne_ctl.model import Link, Substrate, TunnelClass
from secvne_ctl.model.substrate import ETHERNET_MTU, TAGS, tunnel_overhead
from secvne_ctl.tunnels import fastd

LINK_MTU = ETHERNET_MTU + TAGS

# Seen only between gateways. RFC 2544 sets this range aside for tests.
_FIRST_WIRE_ADDRESS = IPv4Address("198.18.0.0")
_TUNNEL_SECONDS = 30


class Clouds:
    def __init__(self, substrate: Substrate, inventory: Inventory, ovs: OpenVSwitch) -> None:
        self.net = Network()
        self.bridges: dict[str, Any] = {}
        """Mininet's switches, by their names in the substrate."""
        self._substrate = substrate
        self._inventory = inventory
        self._ovs = ovs
        self._names = Names(substrate)
        self._gateways: dict[str, Any] = {}

    def build(self, controller: tuple[str, int], bfd_ms: int | None, shape: bool) -> None:
        self._inventory.adopt(self.net.addController("ofc", ip=controller[0], port=controller[1]).pid)
        datapath = "kernel" if self._ovs.kernel else "user"
        for name, switch in self._substrate.nodes.items():
            bridge = self._names.bridges[name]
            self.bridges[name] = self.net.addSwitch(bridge, dpid=f"{switch.dpid:016x}", datapath=datapath, batch=True)
            self._inventory.adopt(self.bridges[name].pid)

        links = self._substrate.links.values()
        tunnelled = [link for link in links if self._substrate.tunnel_class(link).built is not TunnelClass.PLAIN]
        delays = shaping.possible_delays(self._substrate) if shape else {}
        with self._inventory.making(Kind.INTERFACE, *self._names.ports.values()):
            self._dig_tunnels(tunnelled)
            for link in delays.keys() & tunnelled:
                self._delay_tunnel(link, delays[link])
            for link in set(links).difference(tunnelled):
                self._add_plain_link(link, delays.get(link))
        for link in links:
            here, there = self._names.ends(link.between)
            for port in (here, there):
                claim_tunnel_class(port, self._substrate.tunnel_class(link))
                raise_switch_port(port, LINK_MTU)
            self.net.addLink(*(self.bridges[end] for end in link.between), *link.ports, intfName1=here, intfName2=there)

        with self._ovs.making_bridges(self._inventory, *self._names.bridges.values()):
            self.net.start()
        check_ports({device: self._substrate.port(*ends) for ends, device in self._names.ports.items()})
        if shape:
            shaping.limit_bandwidths(self._substrate, self._names, self._inventory)
        self._start_bfd(bfd_ms)
        Faults.offer(self._substrate, self._inventory, self._ovs, controller)

    def _add_plain_link(self, link: Link, delay_ms: float | None) -> None:
        ports = self._names.ends(link.between)
        if delay_ms:
            shaping.add_delayed_ports(ports, delay_ms, self._names, self._inventory)
        else:
            add_veth(*ports)

    def _delay_tunnel(self, link: Link, delay_ms: float) -> None:
        for here, there in (link.between, reversed(link.between)):
            shaping.delay_wire(self._names.bridges[there], delay_ms, self._gateway(here).pid)

    def _dig_tunnels(self, links: Sequence[Link]) -> None:
        tunnels = [self._lay_wire(link, _FIRST_WIRE_ADDRESS + 2 * index) for index, link in enumerate(links)]
        listening, calling = ([tunnel[end] for tunnel in tunnels] for end in (0, 1))
        for ends in (listening, calling):
            for gateway, end in ends:
                self._inventory.spawn([*entering(gateway), *end.configure()], end.device, fastd.prioritise)
            self._await(ends, fastd.TunnelEnd.is_running)
        self._await(listening + calling, fastd.TunnelEnd.is_established)
        for gateway, end in listening + calling:
            run("ip", "link", "set", "dev", end.device, "netns", os.getpid(), inside=gateway)

    def _lay_wire(self, link: Link, first_address: IPv4Address) -> list[tuple[int, fastd.TunnelEnd]]:
        """Join the two gateways. Returns each one's process id with its end of the tunnel, the listening one first."""
        gateways = [self._gateway(switch).pid for switch in link.between]
        # Each gateway calls the wire after the bridge at its far end.
        wires = [self._names.bridges[switch] for switch in reversed(link.between)]
        add_veth(wires[0], wires[1], inside=gateways[0], peer_in=gateways[1])
        keys = [fastd.KeyPair.generate() for _ in link.between]
        devices, ends = self._names.ends(link.between), []
        for end, (gateway, wire, device) in enumerate(zip(gateways, wires, devices, strict=True)):
            run("ip", "address", "add", f"{first_address + end}/31", "dev", wire, inside=gateway)
            run("ip", "link", "set", "dev", wire, "mtu", LINK_MTU + tunnel_overhead(4), "up", inside=gateway)
            tunnel_end = fastd.TunnelEnd(
                tunnel_class=self._substrate.tunnel_class(link),
                device=device,
                mtu=LINK_MTU,
                keys=keys[end],
                local=f"{first_address + end}:{fastd.UDP_PORT}",
                peer_key=keys[1 - end].public,
                remote=f"{first_address}:{fastd.UDP_PORT}" if end else None,
                directory=self._inventory.files,
            )
            ends.append((gateway, tunnel_end))
        return ends

    def _gateway(self, switch: str) -> Any:
        if switch not in self._gateways:
            gateway = self._gateways[switch] = Node(f"{self._names.bridges[switch]}@gw")
            self._inventory.adopt(gateway.pid)
            # Within reach of the prompt, but no host, so that `pingall` leaves it out.
            self.net.nameToNode[gateway.name] = gateway
        return self._gateways[switch]

    def _await(self, ends: Sequence[tuple[int, fastd.TunnelEnd]], state: Callable[[fastd.TunnelEnd], bool]) -> None:
        for _, end in ends:
            if not eventually(partial(state, end), _TUNNEL_SECONDS):
                raise MachineError(f"the tunnel {end.device} did not come up: {self._inventory.last_words(end.device)}")

    def _start_bfd(self, interval_ms: int | None) -> None:
        # One daemon runs it for every port of every switch, so on a large substrate it gets more time.
        settings = bfd_settings(interval_ms or (30 if len(self._substrate.links) <= 30 else 50))
        vsctl(*(word for port in self._names.ports.values() for word in ("--", "set", "Interface", port, *settings)))

        def all_up() -> bool:
            up = vsctl("--bare", "--columns=name", "find", "Interface", "bfd_status:forwarding=true").split()
            return set(up) >= set(self._names.ports.values())

        if not eventually(all_up, _TUNNEL_SECONDS):
            advice = self._ovs.lost_upcalls() or "`ovs-appctl bfd/show` says where"
            raise MachineError(f"BFD did not come up on every link; {advice}")
