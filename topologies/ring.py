#!/usr/bin/env python3
"""A Mininet script of your own under secvne: four switches in a ring, with a host on two of them.

    ryu-manager secvne_ctl.app --substrate topologies/ring/substrate.yaml
    sudo .venv/bin/python topologies/ring.py
    secvne submit topologies/ring/request.yaml

It imports nothing of secvne. The substrate file repeats its datapath ids and the port numbers of its links, and the
request repeats each host's port, MAC and address. Open vSwitch must be running, as for any Mininet script.
"""

import subprocess
from pathlib import Path

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

LINK_MTU = 1508
"""The hosts' 1,500 bytes, a tenant's VLAN tag, and secvne's label."""


def build(datapath: str) -> Mininet:
    net = Mininet(switch=OVSSwitch, controller=None)
    net.addController("c0", RemoteController, ip="127.0.0.1", port=6653)
    # Mininet makes the datapath id of s1 from its number, 1.
    switches = [net.addSwitch(f"s{number}", datapath=datapath) for number in (1, 2, 3, 4)]
    for here, there in zip(switches, [*switches[1:], switches[0]], strict=True):
        net.addLink(here, there, port1=1, port2=2)
    for number, switch in ((1, switches[0]), (2, switches[2])):
        host = net.addHost(f"h{number}", ip=f"10.0.0.{number}/24", mac=f"02:00:00:00:00:0{number}")
        net.addLink(host, switch, port2=3)
    return net


def prepare_links(net: Mininet) -> None:
    """Make room for the label, and run BFD, without which only a lost carrier shows a failure."""
    for link in net.links:
        if link.intf1.node in net.switches and link.intf2.node in net.switches:
            for end in (link.intf1, link.intf2):
                end.ifconfig("mtu", LINK_MTU)
                end.node.vsctl("set Interface", end, "bfd:enable=true bfd:min_tx=100 bfd:min_rx=100")


def prepare_userspace_datapath(net: Mininet) -> None:
    """It fills in no checksums, and before Open vSwitch 3.1.3 it keeps stale flows if they have wildcards."""
    for host in net.hosts:
        host.cmd("ethtool --offload", host.defaultIntf(), "tx off")
    subprocess.run(["ovs-appctl", "upcall/disable-megaflows"], check=True, stdout=subprocess.DEVNULL)


def main() -> None:
    setLogLevel("info")
    has_kernel_datapath = Path("/sys/module/openvswitch").exists()
    net = build("kernel" if has_kernel_datapath else "user")
    try:
        net.start()
        prepare_links(net)
        if not has_kernel_datapath:
            prepare_userspace_datapath(net)
        CLI(net)
    finally:
        net.stop()


if __name__ == "__main__":
    main()
