from secvne_ctl.control.events import Port
from secvne_ctl.openflow.ports import Ports

HOST, OTHER = "vn0123456789abw", "vn0123456789abb"


def test_its_name_alone_says_whether_a_port_is_a_hosts_and_the_bridges_own_is_neither():
    ports = Ports([Port(HOST, 7), Port("vn-link", 8), Port("bridge", 0xFFFFFFFE)])
    assert (ports.for_hosts, ports.not_for_hosts) == ({HOST: 7}, {8})


def test_a_port_that_moved_survives_the_late_deletion_of_its_old_number():
    ports = Ports([Port(HOST, 1)])
    ports.update(Port(HOST, 2), exists=True)
    ports.update(Port(HOST, 1), exists=False)
    assert ports.for_hosts == {HOST: 2}


def test_a_number_that_changes_hands_concerns_both_names():
    ports = Ports([Port(HOST, 1), Port("link", 2)])
    assert ports.update(Port(OTHER, 1), exists=True) == {HOST, OTHER}
    assert ports.update(Port(HOST, 2), exists=True) == {"link", HOST}
    assert (ports.for_hosts, ports.not_for_hosts) == ({OTHER: 1, HOST: 2}, set())
