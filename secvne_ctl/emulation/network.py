"""Mininet's classes, fitted to an emulation whose interfaces and clean-up are our own."""

from typing import Any

from mininet.cli import CLI
from mininet.link import Link
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

MARK = "external_ids:secvne=lab"


class Network(Mininet):
    def __init__(self) -> None:
        # Keeps Mininet from changing kernel settings for the whole machine, which it never puts back.
        Mininet.inited = True
        super().__init__(switch=_Bridge, controller=_Controller, link=_ExistingLink, build=False)

    def plug(self, host: Any, device: str, bridge: Any, port: str) -> None:
        """Show at the prompt that a host's device leads to a bridge's port."""
        if known := host.nameToIntf.get(device):
            host.delIntf(known)
        self.addLink(host, bridge, intfName1=device, intfName2=port)

    def unplug(self, port: str) -> None:
        for link in [link for link in self.links if link.intf2.name == port]:
            link.intf1.link = None
            link.intf2.node.delIntf(link.intf2)
            self.links.remove(link)


class _Bridge(OVSSwitch):
    def bridgeOpts(self) -> str:
        return f"{super().bridgeOpts()} {MARK}"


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


class Prompt(CLI):
    """The Mininet prompt, for nodes with names such as `shop.web`."""

    def parseline(self, line: str) -> tuple[str | None, str | None, str]:
        first, _, rest = line.strip().partition(" ")
        if first in self.mn and not hasattr(self, f"do_{first}"):
            return first, rest.strip(), line.strip()
        return super().parseline(line)  # type: ignore[no-any-return]
