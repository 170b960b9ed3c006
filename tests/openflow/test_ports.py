from secvne_ctl.control.events import Port
from secvne_ctl.openflow.ports import Ports

HOST, OTHER = "vn0123456789abw", "vn0123456789abb"


def test_its_name_alone_says_whether_a_port_is_a_hosts_and_the_bridges_own_is_neither():
    ports = Ports([Port(HOST, 7), Port("vn-link", 8), Port("bridge", 0xFFFFFFFE)])
    assert (ports.for_hosts([HOST, "bridge"]), ports.not_for_hosts) == ({HOST: 7}, {8})


def test_a_request_may_name_any_other_port_for_as_long_as_that_is_no_links():
    ports, names = Ports([Port(HOST, 1), Port("eth2", 2), Port("eth3", 3)], links=[1, 2]), [HOST, "eth2", "eth3"]
    assert ports.for_hosts(names) == {HOST: 1, "eth3": 3}
    assert ports.rewire([1, 3, 4]) == {"eth2", "eth3"}
    assert ports.for_hosts(names) == {HOST: 1, "eth2": 2}


def test_a_port_that_moved_survives_the_late_deletion_of_its_old_number():
    ports = Ports([Port(HOST, 1)])
    ports.update(Port(HOST, 2), exists=True)
    ports.update(Port(HOST, 1), exists=False)
    assert ports.for_hosts([HOST]) == {HOST: 2}


def test_a_number_that_changes_hands_concerns_both_names():
    ports = Ports([Port(HOST, 1), Port("link", 2)])
    assert ports.update(Port(OTHER, 1), exists=True) == {HOST, OTHER}
    assert ports.update(Port(HOST, 2), exists=True) == {"link", HOST}
    assert (ports.for_hosts([HOST, OTHER]), ports.not_for_hosts) == ({OTHER: 1, HOST: 2}, set())
