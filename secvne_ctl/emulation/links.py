"""The devices of the emulation's links: a veth pair or a tunnel, with a queue at each port and perhaps a delay."""

from collections.abc import Collection, Iterator, Mapping

from secvne_ctl.emulation import shaping
from secvne_ctl.emulation.gateways import OVERHEAD, Gateways
from secvne_ctl.emulation.layout import LinkPlan
from secvne_ctl.emulation.shaping import Shaping
from secvne_ctl.machine import queues
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.queues import Queue
from secvne_ctl.machine.system import add_veth, claim_tunnel_class, raise_switch_port
from secvne_ctl.model import Hop, TunnelClass


class Links:
    def __init__(
        self, gateways: Gateways, names: Names, inventory: Inventory, shape: Shaping, mtu: int, is_userspace: bool
    ) -> None:
        self.built: dict[Hop, LinkPlan] = {}
        self._gateways = gateways
        self._names = names
        self._inventory = inventory
        self._shape = shape
        self._mtu = mtu
        self._is_userspace = is_userspace
        self._with_wires: set[Hop] = set()  # the plain links that can be delayed

    def add(self, plans: Mapping[Hop, LinkPlan]) -> None:
        """Make their ports ready to join the bridges. After an error, `remove` takes away what there is of them."""
        self.built |= plans
        tunnelled = {key: plan.tunnel_class for key, plan in plans.items() if _is_tunnel(plan)}
        with self._inventory.making(Kind.INTERFACE, *(port for key in plans for port in self._names.ends(key))):
            self._gateways.add_tunnels(tunnelled)
            for key in (key for key in plans if key not in tunnelled):
                self._add_plain(key)
        for key, plan in plans.items():
            self._shape.warn_of(key, plan)
            if self._shape.delay(plan):
                self._set_delay(key)
            for port in self._names.ends(key):
                claim_tunnel_class(port, plan.tunnel_class)
                raise_switch_port(port, self._mtu)
        queues.add([queue for key in plans for queue in self._queues(key)], self._inventory)

    def must_rebuild(self, key: Hop, plan: LinkPlan) -> bool:
        built = self.built[key]
        lacks_wires = bool(self._shape.delay(plan)) and not _is_tunnel(plan) and key not in self._with_wires
        return (built.tunnel_class, built.ports) != (plan.tunnel_class, plan.ports) or lacks_wires

    def adjust(self, key: Hop, plan: LinkPlan) -> None:
        """Change the `bw` and `delay` of a link while it runs."""
        before, self.built[key] = self.built[key], plan
        self._shape.warn_of(key, plan)
        queues.set_rates(list(self._queues(key)))
        if self._shape.delay(plan) != self._shape.delay(before):
            self._set_delay(key)

    def remove(self, keys: Collection[Hop]) -> None:
        self._gateways.remove_tunnels([key for key in keys if _is_tunnel(self.built[key])])
        devices = [device for key in keys for device in (*self._names.ends(key), *self._beside(key, "q"))]
        self._inventory.remove(Kind.INTERFACE, *devices)
        # These have gone with their peers, but are still on record.
        wires = [wire for key in self._with_wires.intersection(keys) for wire in self._beside(key, "w")]
        self._inventory.remove(Kind.INTERFACE, *wires)
        for key in keys:
            self._with_wires.discard(key)
            del self.built[key]

    def _add_plain(self, key: Hop) -> None:
        if self._shape.delay(self.built[key]):
            self._with_wires.add(key)
            shaping.add_ports_with_wires(self._names.ends(key), self._beside(key, "w"), self._mtu, self._inventory)
        else:
            add_veth(*self._names.ends(key))

    def _set_delay(self, key: Hop) -> None:
        ms = self._shape.delay(self.built[key])
        if key in self._with_wires:
            for wire in self._beside(key, "w"):
                shaping.delay_wire(wire, ms)
        else:
            for gateway, wire in self._gateways.wires(key):
                shaping.delay_wire(wire, ms, gateway)

    def _queues(self, key: Hop) -> Iterator[Queue]:
        if not queues.kernel_lacks():
            plan = self.built[key]
            overhead = OVERHEAD if _is_tunnel(plan) else 0
            for port, device in zip(self._names.ends(key), self._beside(key, "q"), strict=True):
                yield Queue(port, device, plan.bw, self._mtu, overhead, self._is_userspace, self._shape.is_on)

    def _beside(self, key: Hop, suffix: str) -> list[str]:
        return [self._names.beside(port, suffix) for port in self._names.ends(key)]


def _is_tunnel(plan: LinkPlan) -> bool:
    return plan.tunnel_class is not TunnelClass.PLAIN
