"""Builds a layout, with a bridge for each switch, and changes it to another while the rest keeps running."""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from secvne_ctl.emulation.faults import Faults, InForce
from secvne_ctl.emulation.gateways import Gateways
from secvne_ctl.emulation.layout import Layout, LinkPlan, SwitchPlan
from secvne_ctl.emulation.links import Links
from secvne_ctl.emulation.network import Network
from secvne_ctl.emulation.shaping import Shaping
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.ovs import OpenVSwitch, bfd_settings, ensure_ports, vsctl
from secvne_ctl.machine.system import MachineError, eventually
from secvne_ctl.model import Hop, Substrate, called
from secvne_ctl.model.substrate import ETHERNET_MTU, TAGS

log = logging.getLogger(__name__)

_BFD_SECONDS = 30


@dataclass(frozen=True)
class Options:
    controller: tuple[str, int]
    """Its OpenFlow address."""
    bfd_ms: int | None = None
    shape: bool = False
    single_homed: bool = False


class Clouds:
    def __init__(self, substrate: Substrate, inventory: Inventory, ovs: OpenVSwitch, options: Options) -> None:
        self.net = Network()
        self.bridges: dict[str, Any] = {}
        """Mininet's switches, by their names in the substrate."""
        self.layout = Layout.of(substrate)
        """What it should have. After an error, it has less."""
        self._inventory = inventory
        self._ovs = ovs
        self._controller = options.controller
        # One daemon runs BFD for every port of every switch, so on a large substrate it gets more time.
        self._bfd = bfd_settings(options.bfd_ms or (30 if len(substrate.links) <= 30 else 50))
        self._shaping = Shaping(options.shape)
        self._names = Names(substrate)
        # Emulated hosts have the usual MTU, but the controller checks the links for that of the file's machines.
        mtu = max(ETHERNET_MTU + TAGS, substrate.link_mtu)
        self._gateways = Gateways(self.net, self._names, inventory, mtu)
        self._links = Links(self._gateways, self._names, inventory, self._shaping, mtu, is_userspace=not ovs.kernel)
        self.faults = self._faults()

    def build(self) -> None:
        self._inventory.adopt(self.net.addController("ofc", ip=self._controller[0], port=self._controller[1]).pid)
        self._shaping.announce()
        for name, switch in self.layout.switches.items():
            self._declare(name, switch)
        self._links.add(self.layout.links)
        self._show(self.layout.links)
        with self._ovs.making_bridges(self._inventory, *self._names.bridges.values()):
            self.net.start()
        ensure_ports(self._numbers(self.layout.links))
        self._plug(self.layout.links)
        self._await_bfd()
        self._offer_faults()

    def change_to(self, layout: Layout) -> None:
        """Touches only what differs. Raises MachineError for what it could not make, once it has done all the rest."""
        self.layout, built = layout, self._links.built
        self._names.extend(layout.switches, layout.links)
        faults = self._faults().in_force()
        try:
            gone = [key for key in built if key not in layout.links]
            rebuilt = [key for key in built if key in layout.links and self._links.must_rebuild(key, layout.links[key])]
            # All that goes, goes first, since what comes may take its port number or its datapath id.
            self._remove_links(gone + rebuilt)
            for key in gone:
                log.info("%s: removed", called(key))
            for name in [name for name in self.bridges if name not in layout.switches]:
                self._remove_switch(name)
            self._set_dpids()
            for key in [key for key in built if built[key] != layout.links[key]]:
                self._links.adjust(key, layout.links[key])
                log.info("%s: bw %g, delay %g ms", called(key), built[key].bw, built[key].delay)
            if failures := [*self._add_switches(), *self._add_links(faults, rebuilt)]:
                raise MachineError("; ".join(failures))
        finally:
            self._offer_faults()

    def _declare(self, name: str, switch: SwitchPlan) -> None:
        """Tell Mininet of a switch. It has no bridge until it is started."""
        datapath = "kernel" if self._ovs.kernel else "user"
        params = {"dpid": _dpid(switch), "datapath": datapath, "switch": name, "faults": lambda: self.faults}
        bridge = self.net.addSwitch(self._names.bridges[name], batch=True, **params)
        self._inventory.adopt(bridge.pid)
        self.bridges[name] = bridge

    def _add_switches(self) -> Iterator[str]:
        """Yields why any could not be made."""
        for name in [name for name in self.layout.switches if name not in self.bridges]:
            try:
                with self._ovs.making_bridges(self._inventory, self._names.bridges[name]):
                    self._declare(name, self.layout.switches[name])
                    self.net.start_switch(self.bridges[name])
                log.info("%s: added", called(name))
            except MachineError as error:
                yield f"{called(name)}: {error}"

    def _remove_switch(self, name: str) -> None:
        vsctl("--if-exists", "del-br", self._names.bridges[name])
        self._inventory.remove(Kind.INTERFACE, self._names.bridges[name])
        self._gateways.remove(name)
        self.net.retire(self.bridges.pop(name))
        log.info("%s: removed", called(name))

    def _set_dpids(self) -> None:
        wanted = {name: _dpid(self.layout.switches[name]) for name in self.bridges}
        if changed := {name: dpid for name, dpid in wanted.items() if self.bridges[name].dpid != dpid}:
            settings = ((self.bridges[name].name, f"other_config:datapath-id={dpid}") for name, dpid in changed.items())
            vsctl(*(word for setting in settings for word in ("--", "set", "Bridge", *setting)))
        for name, dpid in changed.items():
            self.bridges[name].dpid = dpid
            log.info("%s: datapath id %s", called(name), dpid)

    def _add_links(self, faults: InForce, rebuilt: Collection[Hop]) -> Iterator[str]:
        """Yields why any could not be made. One at a time, so that such a link keeps no other from being made."""
        for key, plan in self.layout.links.items():
            if key not in self._links.built and self.bridges.keys() >= set(key):
                try:
                    self._add_link(key, plan, faults)
                    log.info("%s: %s, %s", called(key), "rebuilt" if key in rebuilt else "added", plan.tunnel_class)
                except MachineError as error:
                    yield f"{called(key)}: {error}"

    def _add_link(self, key: Hop, plan: LinkPlan, faults: InForce) -> None:
        taken = {(switch, number): device for switch, device, number in self._ends(self._links.built)}
        for switch, _, number in self._ends({key: plan}):
            if (switch, number) in taken:
                raise MachineError(f"port {number} of {switch} is {taken[switch, number]} in this emulation")
        try:
            self._links.add({key: plan})
            self._show({key: plan})
            with faults.joining(key, self._names.ends(key)):
                self._plug({key: plan})
                ensure_ports(self._numbers({key: plan}))
        except (MachineError, OSError):
            self._remove_links([key])
            raise

    def _remove_links(self, keys: Collection[Hop]) -> None:
        # A device under one of these names that we did not make may be on somebody else's bridge.
        ports = [(self._names.bridges[end], self._names.ports[end, far]) for k in keys for end, far in (k, k[::-1])]
        if ours := [port for bridge, port in ports if self.net[bridge].nameToIntf.get(port)]:
            vsctl(*(word for port in ours for word in ("--", "--if-exists", "del-port", port)))
        for port in ours:
            self.net.unplug(port)
        self._links.remove(keys)

    def _ends(self, links: Mapping[Hop, LinkPlan]) -> Iterator[tuple[str, str, int]]:
        """The switch, the device and the port number of each."""
        for key, link in links.items():
            yield from zip(key, self._names.ends(key), link.ports, strict=True)

    def _numbers(self, links: Mapping[Hop, LinkPlan]) -> dict[str, int]:
        return {device: number for _, device, number in self._ends(links)}

    def _show(self, links: Mapping[Hop, LinkPlan]) -> None:
        for key, link in links.items():
            self.net.join([self.bridges[end] for end in key], self._names.ends(key), link.ports)

    def _plug(self, links: Mapping[Hop, LinkPlan]) -> None:
        """Have their ports on the bridges, with BFD."""
        words: list[str] = []
        for switch, device, number in self._ends(links):
            words += "--", "--may-exist", "add-port", self._names.bridges[switch], device
            words += "--", "set", "Interface", device, f"ofport_request={number}", *self._bfd
        if words:
            vsctl(*words)

    def _await_bfd(self) -> None:
        def all_up() -> bool:
            up = vsctl("--bare", "--columns=name", "find", "Interface", "bfd_status:forwarding=true").split()
            return set(up) >= set(self._names.ports.values())

        if not eventually(all_up, _BFD_SECONDS):
            advice = self._ovs.lost_upcalls() or "`ovs-appctl bfd/show` says where"
            raise MachineError(f"BFD did not come up on every link; {advice}")

    def _offer_faults(self) -> None:
        self.faults = self._faults()
        self.faults.offer(self._inventory)

    def _faults(self) -> Faults:
        """For the switches and links that are there."""
        clouds: dict[str, list[str]] = {cloud: [] for cloud in sorted(self.layout.clouds)}
        ports: dict[str, dict[str, str]] = {switch: {} for switch in self.bridges}
        for name in (name for name in self.layout.switches if name in self.bridges):
            clouds[self.layout.switches[name].cloud].append(name)
        for key in self._links.built:
            for here, there in (key, key[::-1]):
                ports[here][there] = self._names.ports[here, there]
        bridges = {name: bridge.name for name, bridge in self.bridges.items()}
        return Faults(clouds, bridges, ports, "tcp:{}:{}".format(*self._controller), str(self._ovs.run_directory))


def _dpid(switch: SwitchPlan) -> str:
    return f"{switch.dpid:016x}"
