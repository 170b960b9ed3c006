"""Keeps the emulation in step with the controller: first with the edits of its substrate, and then with its hosts."""

import logging
import threading
import time

from secvne_ctl.client import Client, Json, NoAnswer, Refused, Unreachable
from secvne_ctl.emulation import documents
from secvne_ctl.emulation.clouds import Clouds
from secvne_ctl.emulation.hosts import TenantHosts
from secvne_ctl.emulation.layout import Layout
from secvne_ctl.machine.inventory import Inventory
from secvne_ctl.machine.system import MachineError
from secvne_ctl.model import called
from secvne_ctl.spec import SpecError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_RETRY_SECONDS = 5
_LEAVING_SECONDS = 3
"""An edit that only removes things waits so long, since networks use them until their new rules are in."""


class Follower:
    """One thread does all of it, so no host is plugged into a switch while that is being changed."""

    def __init__(self, clouds: Clouds, inventory: Inventory, client: Client, single_homed: bool) -> None:
        self._clouds = clouds
        self._inventory = inventory
        self._client = client
        self._hosts = TenantHosts(clouds, inventory, client, single_homed)
        self._cursor = ""
        self._file: Json | None = None
        self._theirs: Layout | None = None  # the controller's last valid one
        self._wanted = clouds.layout
        self._due: float | None = None  # when to change the clouds to that
        self._complaints: dict[str, str] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="follower")

    def __enter__(self) -> None:
        self._catch_up()
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _follow(self) -> None:
        while not self._stopping.wait(_POLL_SECONDS):
            try:
                self._catch_up()
                self._clouds.net.end_retired(self._inventory)
            except (MachineError, OSError, SpecError) as error:
                log.error("cannot follow the controller's networks: %s", error)
                self._stopping.wait(_RETRY_SECONDS)

    def _catch_up(self) -> None:
        self._ask()
        if self._due is not None and time.monotonic() >= self._due:
            self._change_clouds()
        self._hosts.catch_up()

    def _ask(self) -> None:
        """Switches keep their rules while the controller is away, so all else stays too."""
        try:
            changes = self._client.changes(self._cursor)
            # A reload moves the cursor, and so does a restart.
            document = self._client.substrate() if changes["cursor"] != self._cursor else None
        except NoAnswer:
            return
        except (Refused, Unreachable) as error:
            self._complain("hosts cannot follow the controller's networks", error)
            return
        if document is not None:
            try:
                self._note(documents.as_file(document))
            except MachineError as error:
                self._complain("the emulation stays as it is", error)
        self._hosts.note(changes)
        self._cursor = changes["cursor"]

    def _note(self, file: Json) -> None:
        if file == self._file:
            return
        before, self._theirs, self._file = self._theirs, documents.layout_of(file), file
        if before and before != self._theirs:
            self._wanted = self._wanted.edited(before, self._theirs)
            self._due = time.monotonic() + (_LEAVING_SECONDS if self._wanted.is_part_of(self._clouds.layout) else 0)
            for key in sorted(self._theirs.links.keys() - before.links.keys() - self._wanted.links.keys()):
                log.warning("%s is left out, since the emulation lacks one of its switches", called(key))

    def _change_clouds(self) -> None:
        topic = "the emulation cannot follow the controller's substrate"
        self._hosts.leave(self._clouds.bridges.keys() - self._wanted.switches.keys())
        try:
            self._clouds.change_to(self._wanted)
        except (MachineError, OSError) as error:
            self._complain(topic, error)
            self._due = time.monotonic() + _RETRY_SECONDS
        else:
            self._complaints.pop(topic, None)
            self._due = None
        self._hosts.look_again()

    def _complain(self, topic: str, error: Exception) -> None:
        """Log it, unless it is the same as last time."""
        if self._complaints.get(topic) != str(error):
            log.error("%s: %s", topic, error)
        self._complaints[topic] = str(error)
