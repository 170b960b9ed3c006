"""Mininet's classes, fitted to an emulation whose interfaces and clean-up are our own."""

from collections.abc import Iterator, Sequence
from typing import Any

from mininet.link import Link
from mininet.log import output
from mininet.net import Mininet
from mininet.node import Node, RemoteController

from secvne_ctl.emulation.faults import set_devices
from secvne_ctl.emulation.nodes import Bridge
from secvne_ctl.emulation.traffic import TrafficTests
from secvne_ctl.machine.inventory import Inventory, Kind


class Network(TrafficTests):
    def __init__(self) -> None:
        # Keeps Mininet from changing kernel settings for the whole machine, which it never puts back.
        Mininet.inited = True
        super().__init__(switch=Bridge, controller=_Controller, link=_ExistingLink, build=False)
        self._retired: list[Any] = []

    def __iter__(self) -> Iterator[str]:
        """Gateways too, and from a copy, since hosts come and go on another thread."""
        return iter(list(self.nameToNode))

    def __len__(self) -> int:
        return len(self.nameToNode)

    def start(self) -> None:
        if not self.built:
            super().start()

    def stop(self) -> None:
        output("*** The emulation ends when you exit the prompt, or leave its `with` block\n")

    def close(self, inventory: Inventory) -> None:
        """End the terminals that were opened, and the shells of all nodes."""
        for terminal in self.terms:
            terminal.kill()
            terminal.wait()
        _end([*self.nameToNode.values(), *self._retired], inventory)

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        """Only a switch's end changes, which `secvne lab restore` can reach. A host sees its carrier go."""
        if not (connections := self[src].connectionsTo(self[dst])):
            raise ValueError(f"{src} and {dst} are not connected")
        set_devices((end.name for ends in connections for end in ends if isinstance(end.node, Bridge)), status)

    def add_gateway(self, name: str) -> Any:
        """A namespace within reach of the prompt. It is no host, so that `pingall` leaves it out."""
        self.nameToNode[name] = Node(name)
        return self.nameToNode[name]

    def start_switch(self, switch: Any) -> None:
        """Make the bridge of a switch that was added after the start."""
        switch.start(self.controllers)
        switch.batchStartup([switch])

    def retire(self, node: Any) -> None:
        """Take a host, a switch or a gateway from the prompt. `end_retired` ends its shell."""
        if self.nameToNode.get(node.name) is node:
            del self.nameToNode[node.name]
        for nodes in (self.hosts, self.switches):
            if node in nodes:
                nodes.remove(node)
        self._retired.append(node)

    def end_retired(self, inventory: Inventory) -> None:
        """End each such shell once the prompt has stopped reading from it."""
        if ended := [shell for shell in self._retired if not shell.waiting]:
            _end(ended, inventory)
            self._retired = [shell for shell in self._retired if shell not in ended]

    def join(self, bridges: Sequence[Any], ports: Sequence[str], numbers: Sequence[int]) -> None:
        """Show a link between two switches at the prompt."""
        for bridge, number in zip(bridges, numbers, strict=True):
            # A host's port gives up its number to a link, as it does in Open vSwitch.
            if host_port := bridge.intfs.get(number):
                free = bridge.newPort()
                bridge.delIntf(host_port)
                bridge.addIntf(host_port, free)
        self.addLink(*bridges, *numbers, intfName1=ports[0], intfName2=ports[1])

    def plug(self, host: Any, device: str, bridge: Any, port: str) -> None:
        """Show at the prompt that a host's device leads to a bridge's port."""
        if known := host.nameToIntf.get(device):
            host.delIntf(known)
        self.addLink(host, bridge, intfName1=device, intfName2=port)

    def unplug(self, port: str) -> None:
        """Take the link that ends at this port from the prompt. A host keeps its own device."""
        for link in [link for link in self.links if link.intf2.name == port]:
            link.intf1.link = None
            for end in (link.intf1, link.intf2):
                if end.node in self.switches:
                    end.node.delIntf(end)
            self.links.remove(link)


def _end(nodes: Sequence[Any], inventory: Inventory) -> None:
    inventory.remove(Kind.PROCESS, *(str(node.pid) for node in nodes))
    for node in nodes:
        node.cleanup()


class _Controller(RemoteController):
    def checkListening(self) -> None:
        """The controller may start later."""


class _ExistingLink(Link):
    """Joins two interfaces that are there and up. It runs nothing in a node's shell, which the prompt may be using."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs | {"addr1": None, "addr2": None, "up": None})

    @classmethod
    def makeIntfPair(cls, *args: Any, **kwargs: Any) -> None:
        pass
