"""The tenants' hosts. Each is the network namespace REQUEST.HOST, for as long as the controller has its network."""

import logging
import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mininet.link import Intf
from mininet.node import Host as Shell

from secvne_ctl.api.client import Client, Json, Refused, Unreachable
from secvne_ctl.dataplane.sources import link_local
from secvne_ctl.emulation.clouds import HOST_MTU, Clouds
from secvne_ctl.emulation.faults import unmute
from secvne_ctl.emulation.inventory import Inventory, Kind
from secvne_ctl.emulation.ovs import vsctl
from secvne_ctl.emulation.system import LabError, add_veth, eventually, raise_switch_port, run
from secvne_ctl.model import Host, Side
from secvne_ctl.spec import SpecError, load_request

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_RETRY_SECONDS = 5
_BINDING_SECONDS = 1
_DEVICE = "eth0"
_HAS_IPV6 = Path("/proc/sys/net/ipv6").exists()


@dataclass(frozen=True)
class _Plug:
    side: Side
    port: str


@dataclass(frozen=True)
class _Tenant:
    network: str
    host: Host
    plugs: tuple[_Plug, ...]

    @property
    def namespace(self) -> str:
        return f"{self.network}.{self.host.name}"

    def device(self, plug: _Plug) -> str:
        return str(plug.side) if len(self.plugs) > 1 else _DEVICE


class TenantHosts:
    def __init__(self, clouds: Clouds, inventory: Inventory, client: Client) -> None:
        self._clouds = clouds
        self._inventory = inventory
        self._client = client
        self._shells: dict[_Tenant, Any] = {}
        self._switches: dict[str, str | None] = {}  # by port: where it is plugged in
        self._leaving: list[Any] = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="tenant hosts")

    def __enter__(self) -> None:
        self._catch_up()
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _follow(self) -> None:
        while not self._stopping.wait(_POLL_SECONDS):
            try:
                self._catch_up()
            except (LabError, OSError, SpecError) as error:
                log.error("cannot follow the controller's networks: %s", error)
                self._stopping.wait(_RETRY_SECONDS)

    def _catch_up(self) -> None:
        try:
            networks = self._client.networks()
        except (Unreachable, Refused):
            # Switches keep their rules while the controller is away, so hosts stay too.
            return
        wanted = dict.fromkeys(_tenants(networks))
        places = {p["name"]: None if p["fenced"] else p["switch"] for network in networks for p in network["ports"]}
        for tenant in [tenant for tenant in self._shells if tenant not in wanted]:
            self._remove(tenant)
        for tenant in wanted:
            if tenant in self._shells:
                self._connect(tenant, places)
            elif not self._stopping.is_set():
                self._add(tenant, places)
        # A shell ends only once the prompt has stopped reading from it.
        for shell in [shell for shell in self._leaving if not shell.waiting]:
            self._leaving.remove(shell)
            self._inventory.remove(Kind.PROCESS, str(shell.pid))
            shell.cleanup()

    def _add(self, tenant: _Tenant, places: Mapping[str, str | None]) -> None:
        shell = self._shells[tenant] = Shell(tenant.namespace)
        self._inventory.adopt(shell.pid)
        try:
            self._equip(tenant, shell)
            self._connect(tenant, places)
            shell.intf(_DEVICE).ip = str(tenant.host.ips[0].ip)
            # Named last, so that whoever sees the namespace can use it.
            eventually(lambda: not self._is_being_bound(tenant), _BINDING_SECONDS)
            with self._inventory.making(Kind.NAMESPACE, tenant.namespace):
                run("ip", "netns", "attach", tenant.namespace, shell.pid)
        except (LabError, OSError) as error:
            log.error("host %s: %s", tenant.namespace, error)
        else:
            self._clouds.net.hosts.append(shell)
            self._clouds.net.nameToNode[shell.name] = shell

    def _is_being_bound(self, tenant: _Tenant) -> bool:
        try:
            network = self._client.network(tenant.network)
        except (Unreachable, Refused):
            return False
        unbound = {port["name"] for port in network["ports"] if port["number"] is None}
        return network["state"] == "active" and any(plug.port in unbound for plug in tenant.plugs)

    def _equip(self, tenant: _Tenant, shell: Any) -> None:
        def ip(*arguments: object) -> None:
            run("ip", *arguments, pid=shell.pid)

        def bring_up(device: str) -> None:
            # The link-local address is set below, so that it is the one the switch accepts, and usable at once.
            if _HAS_IPV6:
                ip("link", "set", "dev", device, "addrgenmode", "none")
            ip("link", "set", "dev", device, "up")

        # Two ports make one interface through a bridge that sends by both and never joins them. Only the serving
        # side forwards, so the host needs to know nothing of a failover.
        twin = len(tenant.plugs) > 1
        if twin:
            ip("link", "add", "name", _DEVICE, "type", "bridge", "ageing_time", 0, "mcast_snooping", 0)
        Intf(_DEVICE, shell, moveIntfFn=lambda *_: None, up=None)
        for plug in tenant.plugs:
            device = tenant.device(plug)
            with self._inventory.making(Kind.INTERFACE, plug.port):
                add_veth(plug.port, device, peer_pid=shell.pid)
            raise_switch_port(plug.port, HOST_MTU)
            # The userspace datapath would pass on segments that are too large, with checksums still to be filled in.
            run("ethtool", "--offload", device, "tx", "off", pid=shell.pid)
            if twin:
                ip("link", "set", "dev", device, "master", _DEVICE)
                ip("link", "set", "dev", device, "type", "bridge_slave", "isolated", "on", "learning", "off")
                bring_up(device)
            self._switches[plug.port] = None

        ip("link", "set", "dev", "lo", "up")
        ip("link", "set", "dev", _DEVICE, "address", tenant.host.mac)
        bring_up(_DEVICE)
        for address in tenant.host.ips:
            flags = ["nodad"] if address.version == 6 else []
            ip("address", "add", address, "dev", _DEVICE, *flags)
        if _HAS_IPV6:
            ip("address", "add", f"{link_local(tenant.host.mac)}/64", "dev", _DEVICE, "nodad")

    def _connect(self, tenant: _Tenant, places: Mapping[str, str | None]) -> None:
        """Plug each port into its switch. When a node is healed, its hosts move with it and keep running."""
        for plug in tenant.plugs:
            switch = places[plug.port]
            if self._switches.get(plug.port, switch) == switch:
                continue
            self._unplug(plug.port)
            if bridge := self._clouds.bridges.get(switch or ""):
                unmute([plug.port])
                vsctl("add-port", bridge.name, plug.port)
                self._clouds.net.plug(self._shells[tenant], tenant.device(plug), bridge, plug.port)
            elif switch:
                log.error("host %s: no switch %s here; has the controller this substrate?", tenant.namespace, switch)
            self._switches[plug.port] = switch

    def _unplug(self, port: str) -> None:
        if self._switches.get(port):
            vsctl("--if-exists", "del-port", port, check=False)
            self._clouds.net.unplug(port)

    def _remove(self, tenant: _Tenant) -> None:
        net, shell = self._clouds.net, self._shells.pop(tenant)
        if net.nameToNode.get(shell.name) is shell:
            del net.nameToNode[shell.name]
            net.hosts.remove(shell)
        for plug in tenant.plugs:
            self._unplug(plug.port)
            self._switches.pop(plug.port, None)
        self._inventory.remove(Kind.INTERFACE, *(plug.port for plug in tenant.plugs))
        self._inventory.remove(Kind.NAMESPACE, tenant.namespace)
        self._leaving.append(shell)


def _tenants(networks: Iterable[Json]) -> Iterator[_Tenant]:
    for network in networks:
        # What comes over a socket is validated again before root acts on it.
        request = load_request(network["request"])
        for host in (host for node in request.nodes.values() for host in node.hosts):
            ports = [port for port in network["ports"] if port["host"] == host.name]
            plugs = (_Plug(Side(p["side"]), p["name"]) for p in ports if re.fullmatch(r"\w+", p["name"]))
            yield _Tenant(request.name, host, tuple(plugs))
