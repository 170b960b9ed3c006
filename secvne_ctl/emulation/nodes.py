"""Mininet's switches and hosts, as the emulation has them."""

from collections.abc import Callable, Sequence
from typing import Any

from mininet.link import Intf
from mininet.node import Host, OVSSwitch

from secvne_ctl.emulation.faults import Faults
from secvne_ctl.emulation.tenant import DEVICE, Tenant

MARK = "external_ids:secvne=lab"


class Bridge(OVSSwitch):
    """Once it runs, `stop` and `start` are a fault and its end. Mininet's own would lose BFD and the links' queues."""

    def __init__(self, name: str, *, switch: str, faults: Callable[[], Faults], **params: Any) -> None:
        super().__init__(name, **params)
        self._switch = switch
        self._faults = faults
        self._is_made = False

    def start(self, controllers: Sequence[Any] = ()) -> None:
        if self._is_made:
            self._faults().revive(self._switch)
        else:
            super().start(controllers)
            self._is_made = True

    def stop(self, deleteIntfs: bool = True) -> None:
        self._faults().kill(self._switch)

    def dpctl(self, *args: str) -> Any:
        """Run `ovs-ofctl`. By default that speaks OpenFlow 1.0, which cannot express our rules."""
        return self.cmd("ovs-ofctl --protocols=OpenFlow13", args[0], self, *args[1:])

    def bridgeOpts(self) -> str:
        return f"{super().bridgeOpts()} {MARK}"


class TenantHost(Host):
    def __init__(self, tenant: Tenant) -> None:
        super().__init__(tenant.namespace)
        self.network = tenant.network
        self.addresses = [str(each.ip) for each in tenant.host.ips]
        device = _Device(DEVICE, self, moveIntfFn=lambda *_: None, up=None)
        device.ip, device.mac = self.addresses[0], tenant.host.mac
        device.prefixLen = tenant.host.ips[0].network.prefixlen


class _Device(Intf):
    ip: str

    def updateIP(self) -> str:
        """Mininet reads only IPv4 addresses, and would forget the address of a host that has none."""
        known = self.ip
        self.ip = super().updateIP() or known
        return self.ip
