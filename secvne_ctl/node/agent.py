"""What `up` leaves running. It holds the machine to its plan and to its attachments, and carries no traffic."""

import contextlib
import fcntl
import logging
import sys
import threading
import time
from collections.abc import Mapping

from secvne_ctl.machine import ovs
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import MachineError, prepare
from secvne_ctl.node.attachments import Access, Records
from secvne_ctl.node.keeper import Keeper
from secvne_ctl.node.news import Feed, News
from secvne_ctl.node.switch import Node
from secvne_ctl.node.workloads import Finder, Workload

log = logging.getLogger(__name__)

LOG = "agent"
_LOCK = "agent.lock"
_ROUND_SECONDS, _ROUND_SECONDS_WHILE_STARTING = 0.25, 0.03
_THOROUGH_SECONDS = 3
_REPAIR_SECONDS = 60
"""Between attempts at a repair that does not help."""


def start(node: Node) -> None:
    """In place of any that runs, which may be of an earlier version. Whoever has the node stops none in mid-change."""
    node.inventory.remove(Kind.PROCESS, str(node.agent))

    def record(pid: int) -> None:
        node.agent = pid
        node.save()

    # What it runs must not find an admin's token, nor Python a module in the caller's folder.
    command = "env", "--chdir=/", "--unset=SECVNE_TOKEN", sys.executable, "-m", "secvne_ctl.node.agent"
    node.inventory.spawn(command, LOG, record, restart=True)


def is_running(inventory: Inventory) -> bool:
    with (inventory.files / _LOCK).open("a") as file, contextlib.suppress(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return False
    return True


class Agent:
    def __init__(self) -> None:
        self._wake = threading.Event()
        self._finder = Finder()
        self._keepers: dict[tuple[str, Workload], Keeper] = {}
        self._feed: tuple[Access, Feed] | None = None
        self._thorough_at = self._repair_at = 0.0
        self._drift: str | None = None
        self._complaint: str | None = None

    def run(self) -> None:
        """Until `up` or `down` ends it."""
        while True:
            self._wake.clear()
            try:
                with Node.here() as node:
                    if node.plan:
                        self._round(node)
                self._complaint = None
            except (MachineError, OSError) as error:
                if self._complaint != str(error):
                    log.error("%s", error)
                self._complaint = str(error)
            is_starting = any(keeper.is_starting for keeper in self._keepers.values())
            self._wake.wait(_ROUND_SECONDS_WHILE_STARTING if is_starting else _ROUND_SECONDS)

    def _round(self, node: Node) -> None:
        numbers = None
        if time.monotonic() >= self._thorough_at:
            self._thorough_at = time.monotonic() + _THOROUGH_SECONDS
            numbers = self._keep_switch(node)
        if ovs.find(node.inventory):
            with Records.of(node) as records:
                self._keep_workloads(node, records, numbers)

    def _keep_switch(self, node: Node) -> Mapping[str, int] | None:
        """Returns the numbers of the bridge's ports, unless something is amiss."""
        assert node.plan
        daemon = ovs.find(node.inventory)
        numbers = ovs.port_numbers() if daemon else {}
        earlier, self._drift = self._drift, node.drift(numbers) if daemon or ovs.is_private(node.inventory) else None
        if not self._drift:
            self._repair_at = 0
            if daemon:
                daemon.tune(node.inventory, node.bridge)
        # What is seen only once may be a daemon that is restarting.
        elif self._drift == earlier and time.monotonic() >= self._repair_at:
            log.warning("%s; repairing", self._drift)
            self._repair_at = time.monotonic() + _REPAIR_SECONDS
            for line in node.up(node.plan):
                log.info("%s", line)
            return ovs.port_numbers()
        return numbers if node.bridge in numbers else None

    def _keep_workloads(self, node: Node, records: Records, numbers: Mapping[str, int] | None) -> None:
        news = self._news(node, records.access)
        records.trouble, attachments = news.trouble, records.attachments
        # In the order of attaching, so that a workload in several networks gets the same names after a restart.
        wanted = [(port, attachment.workload) for port, attachment in attachments.items()]
        for gone in self._keepers.keys() - wanted:
            self._keepers.pop(gone).release()
        self._keepers = {key: self._keepers.get(key) or Keeper() for key in wanted}
        # An engine says nothing of a container until its start has ended.
        kept = {key: k for key, k in self._keepers.items() if not (k.awaits_command() and key[1].engine)}
        # `attach` may have plugged in what has started since the last look.
        expected = {w for (port, w), keeper in kept.items() if keeper.is_starting or records.progress[port].cable}
        found = self._finder.find({workload for _, workload in kept}, expected)
        for (port, workload), keeper in kept.items():
            keeper.keep(node, attachments[port], records.progress[port], found[workload], news, numbers)

    def _news(self, node: Node, access: Access | None) -> News:
        if self._feed and (self._feed[0] != access or not self._feed[1].is_alive):
            self._feed[1].stop()
            self._feed = None
        if access and not self._feed:
            self._feed = access, Feed(access.client(), node.name, self._wake.set)
        return self._feed[1].news if self._feed else News()


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    prepare("a node")
    with (Inventory.here("node").files / _LOCK).open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        Agent().run()


if __name__ == "__main__":
    main()
