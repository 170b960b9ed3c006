from secvne_ctl.openflow.ports import Port, Ports


def test_a_host_is_never_bound_at_a_links_number():
    assert Ports([7], [Port("host", 7), Port("other", 8)]).for_hosts == {"other": 8}


def test_a_port_that_moved_survives_the_late_deletion_of_its_old_number():
    ports = Ports([], [Port("host", 1)])
    ports.update(Port("host", 2), exists=True)
    ports.update(Port("host", 1), exists=False)
    assert ports.for_hosts == {"host": 2}


def test_a_number_that_changes_hands_concerns_both_names():
    ports = Ports([], [Port("old", 1)])
    assert ports.update(Port("new", 1), exists=True) == {"old", "new"}
    assert ports.for_hosts == {"new": 1}
