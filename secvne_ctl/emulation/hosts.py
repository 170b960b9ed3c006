"""The tenants' hosts. Each is the network namespace REQUEST.HOST, for as long as the controller has its network."""

import contextlib
import logging
from collections.abc import Collection, Iterator, Mapping

from secvne_ctl.client import Client, Json, Refused, Unreachable
from secvne_ctl.emulation.clouds import Clouds
from secvne_ctl.emulation.faults import unmute
from secvne_ctl.emulation.nodes import TenantHost
from secvne_ctl.emulation.tenant import Tenant, connect
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.ovs import vsctl
from secvne_ctl.machine.system import MachineError, eventually, run
from secvne_ctl.model import Side
from secvne_ctl.model.hosts import Address

log = logging.getLogger(__name__)

_BINDING_SECONDS = 1
# Open vSwitch goes through all its ports at each change, and stops forwarding meanwhile, so changes go in together.
_HOSTS_AT_ONCE = 32


class TenantHosts:
    def __init__(self, clouds: Clouds, inventory: Inventory, client: Client, single_homed: bool) -> None:
        self._clouds = clouds
        self._inventory = inventory
        self._client = client
        self._sides = {Side.WORKING} if single_homed else set(Side)
        self._ports: dict[str, list[tuple[Tenant, Json]]] = {}  # by network, for those that have hosts
        self._is_behind = False
        self._shells: dict[Tenant, TenantHost] = {}
        self._gateways: dict[Tenant, tuple[Address, ...]] = {}  # those that each has been given
        self._broken: set[Tenant] = set()
        self._cables: dict[str, tuple[Tenant, Side]] = {}  # by port
        self._plugged: dict[str, str] = {}  # by port: the switch
        self._absent: set[str] = set()  # the switches that are known to be missing

    def note(self, changes: Json) -> None:
        """Take in an answer of `GET /v1/changes`."""
        ports = {} if changes["complete"] else dict(self._ports)
        for name in [*changes["gone"], *(network["name"] for network in changes["items"])]:
            ports.pop(name, None)
        ports |= {n["name"]: list(Tenant.all_of(n)) for n in changes["items"] if n["ports"]}
        gateways = ((tenant, tenant.gateways) for some in ports.values() for tenant, _ in some)
        is_rerouted = any(self._gateways.get(tenant, now) != now for tenant, now in gateways)
        self._ports, self._is_behind = ports, self._is_behind or is_rerouted or ports != self._ports

    def leave(self, switches: Collection[str]) -> None:
        """Unplug the hosts of switches that are about to go."""
        self._unplug([port for port, switch in self._plugged.items() if switch in switches])
        self._absent.update(switches)

    def look_again(self) -> None:
        """There may be a switch now for a host that had none."""
        self._is_behind = True

    def catch_up(self) -> None:
        if not self._is_behind:
            return
        ports = [
            (tenant, port) for some in self._ports.values() for tenant, port in some if port["side"] in self._sides
        ]
        wanted = dict.fromkeys(tenant for tenant, _ in ports)
        cables = {port["name"]: (tenant, Side(port["side"])) for tenant, port in ports}

        self._cut([name for name, cable in self._cables.items() if cables.get(name) != cable])
        self._remove([tenant for tenant in self._shells if tenant not in wanted])
        missing = [tenant for tenant in wanted if tenant not in self._shells]
        made = [tenant for tenant in missing[:_HOSTS_AT_ONCE] if self._make(tenant)]
        for tenant in (each for each in wanted if self._gateways.get(each, each.gateways) != each.gateways):
            self._reroute(tenant)
        for name, (tenant, side) in cables.items():
            if name not in self._cables and tenant in self._shells and tenant not in self._broken:
                with self._trying(tenant):
                    connect(self._inventory, self._shells[tenant].pid, name, side)
                    self._cables[name] = tenant, side
        self._plug({port["name"]: port["switch"] for _, port in ports if not port["fenced"]})
        # Named last, so that whoever sees the namespace can use it.
        for network in {tenant.network for tenant in made}:
            self._await_binding(network)
        for tenant in (tenant for tenant in made if tenant not in self._broken):
            self._name(tenant)
        self._is_behind = len(missing) > _HOSTS_AT_ONCE

    @contextlib.contextmanager
    def _trying(self, tenant: Tenant) -> Iterator[None]:
        try:
            yield
        except (MachineError, OSError) as error:
            log.error("host %s: %s", tenant.namespace, error)
            self._broken.add(tenant)

    def _make(self, tenant: Tenant) -> bool:
        shell = self._shells[tenant] = TenantHost(tenant)
        self._inventory.adopt(shell.pid)
        self._gateways[tenant] = tenant.gateways
        with self._trying(tenant):
            tenant.equip(shell.pid)
        return tenant not in self._broken

    def _reroute(self, tenant: Tenant) -> None:
        self._gateways[tenant] = tenant.gateways
        try:
            tenant.reroute(self._shells[tenant].pid)
        except MachineError as error:
            log.error("host %s keeps its routes: %s", tenant.namespace, error)

    def _plug(self, places: Mapping[str, str]) -> None:
        """Have each port on its switch, and on none if it has none. A host thus follows its node, and keeps running."""
        net, bridges = self._clouds.net, self._clouds.bridges
        self._unplug([port for port, switch in self._plugged.items() if places.get(port) != switch])
        new = {port: places[port] for port in self._cables if port in places and port not in self._plugged}
        reported, self._absent = self._absent, set(new.values()).difference(bridges)
        for switch in self._absent - reported:
            log.error("no switch %s here; give the controller and the emulation one substrate", switch)
        if possible := {port: bridges[switch] for port, switch in new.items() if switch in bridges}:
            unmute(possible)
            vsctl(*(word for port, to in possible.items() for word in ("--", "--may-exist", "add-port", to.name, port)))
        for port, bridge in possible.items():
            tenant, side = self._cables[port]
            net.plug(self._shells[tenant], str(side), bridge, port)
            self._plugged[port] = new[port]

    def _unplug(self, ports: Collection[str]) -> None:
        if ports:
            vsctl(*(word for port in ports for word in ("--", "--if-exists", "del-port", port)))
        for port in ports:
            self._clouds.net.unplug(port)
            del self._plugged[port]

    def _await_binding(self, name: str) -> None:
        def is_settled() -> bool:
            try:
                network = self._client.network(name)
            except (Unreachable, Refused):
                return True
            unbound = {port["name"] for port in network["ports"] if port["number"] is None}
            # It is not active while the controller has yet to see the hosts' ports, and that is worth the wait.
            is_stuck = network["state"] != "active" and not network.get("missing")
            return is_stuck or unbound.isdisjoint(self._plugged)

        eventually(is_settled, _BINDING_SECONDS)

    def _name(self, tenant: Tenant) -> None:
        shell = self._shells[tenant]
        with self._trying(tenant):
            with self._inventory.making(Kind.NAMESPACE, tenant.namespace):
                run("ip", "netns", "attach", tenant.namespace, shell.pid)
            self._clouds.net.hosts.append(shell)
            self._clouds.net.nameToNode[shell.name] = shell

    def _cut(self, ports: Collection[str]) -> None:
        self._unplug([port for port in ports if port in self._plugged])
        self._inventory.remove(Kind.INTERFACE, *ports)
        for port in ports:
            del self._cables[port]

    def _remove(self, tenants: Collection[Tenant]) -> None:
        self._inventory.remove(Kind.NAMESPACE, *(tenant.namespace for tenant in tenants))
        self._broken.difference_update(tenants)
        for tenant in tenants:
            del self._gateways[tenant]
            self._clouds.net.retire(self._shells.pop(tenant))
