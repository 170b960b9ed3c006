"""Hosts on ports that their switches already have."""

import pytest

from secvne_ctl import Rejected
from secvne_ctl.control.presence import GRACE_SECONDS
from tests.support.specs import pair, substrate, with_hosts

LINE = substrate({"p-q": {}})


def on_ports(name, first="eth1", second="eth1"):
    return with_hosts(pair(name, "p", "q", bw=1), h1={"port": first}, h2={"port": second})


def test_a_network_is_active_only_with_every_named_port_there_also_after_a_restart(start_core):
    core = start_core(LINE)
    assert [(port.switch, port.name) for port in core.admit(on_ports("t")).ports] == [("p", "eth1"), ("q", "eth1")]
    core.plug("t", "h1")
    for _ in range(2):
        core.run(GRACE_SECONDS + 0.5)
        assert core.condition("t") == ("down", ["host h2 is missing: its port eth1 on q is not plugged in"])
        core.restart(LINE)
    core.plug("t", "h2")
    assert core.condition("t") == ("active", [])


def test_a_port_is_one_networks_until_that_has_left_it(start_core):
    core = start_core(LINE)
    core.admit(on_ports("t"))
    core.admit(on_ports("u", "eth2", "eth2"))
    taken = "host h2: port eth1 of q belongs to host h2 of network t"
    for change in (lambda: core.admit(on_ports("v", "eth3")), lambda: core.update(on_ports("u", "eth2"))):
        with pytest.raises(Rejected, match=taken):
            change()
    core.update(on_ports("t", second="eth4"))
    core.run(1)
    assert core.update(on_ports("u", "eth2")).ports[1].name == "eth1"


def test_the_port_of_a_link_is_refused(start_core):
    with pytest.raises(Rejected, match="host h1: port p-q of p belongs to link p-q"):
        start_core(LINE).admit(on_ports("t", "p-q"))
