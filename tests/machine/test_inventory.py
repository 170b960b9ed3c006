"""The record of what has been made, against real interfaces and processes."""

import os
import signal
from pathlib import Path

import pytest

from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import MachineError, interface_index
from tests.support import namespaces
from tests.support.processes import is_alive, run, wait_for


@pytest.fixture
def inventory():
    with namespaces.sandbox(), Inventory.here("node").kept() as kept:
        yield kept
        kept.remove_things([Kind.PROCESS])


def make(inventory, name):
    with inventory.making(Kind.INTERFACE, name):
        run("ip", "tuntap", "add", "dev", name, "mode", "tap")


def test_an_interface_that_cannot_go_is_reported_and_stays_on_record_while_the_others_go(inventory):
    # The kernel refuses to delete loopback, as it does a bridge's own port.
    with inventory.making(Kind.INTERFACE, "stuck"):
        run("ip", "-batch", "-", input="link set lo down\nlink set lo name stuck\n")
    make(inventory, "other")
    for _ in range(2):
        with pytest.raises(MachineError, match=r"^cannot remove the interface stuck: .*not supported$"):
            inventory.remove_all()
        assert (inventory.has(Kind.INTERFACE, "stuck"), interface_index("other")) == (True, None)


def test_a_namespace_that_cannot_go_holds_up_nothing_else_and_goes_later(inventory):
    with inventory.making(Kind.NAMESPACE, "host"):
        run("ip", "netns", "add", "host")
    make(inventory, "port")
    run("mount", "-o", "remount,bind,ro", "/run/netns")
    run("mount", "--bind", "/run/netns/host", "/run/netns/host")
    with pytest.raises(MachineError, match="cannot remove the namespace host"):
        inventory.remove_all()
    assert not interface_index("port")
    run("mount", "-o", "remount,bind,rw", "/run/netns")
    inventory.remove_all()
    assert (namespaces.named(), inventory.directory.exists()) == ([], False)


def test_a_name_that_we_failed_to_make_is_free_for_others(inventory):
    with pytest.raises(MachineError), inventory.making(Kind.INTERFACE, "port"):
        raise MachineError("no such luck")
    run("ip", "tuntap", "add", "dev", "port", "mode", "tap")
    inventory.remove_all()
    assert interface_index("port")


def test_a_thing_of_ours_that_was_left_behind_is_made_anew(inventory):
    make(inventory, "port")
    old = interface_index("port")
    make(inventory, "port")
    assert interface_index("port") not in (old, None)


def test_a_daemon_is_started_again_and_does_not_outlive_the_process_on_record(inventory):
    def started():
        return list(map(int, Path(inventory.files, "daemon.log").read_text().replace("Killed", "").split()))

    keeper = inventory.spawn(["sh", "-c", "echo $$; exec sleep 600"], "daemon", restart=True)
    os.kill(wait_for(started)[0], signal.SIGKILL)
    [second] = wait_for(lambda: started()[1:])
    os.kill(keeper, signal.SIGKILL)
    wait_for(lambda: not is_alive(second) and not inventory.runs(keeper))
