"""An upgrade under traffic. `released/` has a store of format 2, and the flows that its controller had installed."""

import contextlib
import sqlite3
from pathlib import Path

from tests.support import namespaces
from tests.support.processes import Controller, Lab
from tests.support.traffic import Ping, pings

RELEASED = Path(__file__).with_name("released")


def test_a_controller_takes_over_the_store_and_the_rules_of_the_last_release_and_loses_no_packet(tmp_path):
    def started(state):
        state.mkdir()
        with contextlib.closing(sqlite3.connect(state / "secvne.db")) as database:
            database.executescript((RELEASED / "store.sql").read_text())
        return Controller("--substrate", RELEASED / "substrate.json", "--state", state)

    with Lab("--topology", RELEASED / "substrate.json", "--no-cli") as lab:
        with started(tmp_path / "for the hosts") as controller:
            namespaces.plugged_in(controller, "t")
            rules = lab.all_rules()
        for switch in "pq":
            lab.ofctl("--bundle", "replace-flows", switch, RELEASED / f"{switch}.flows")
        assert lab.all_rules() != rules

        with Ping("t.h1") as ping, started(tmp_path / "upgraded") as controller:
            controller.await_state("t", "active")
        assert (ping.interruptions, ping.duplicates, lab.all_rules()) == (0, 0, rules)
        assert not pings("t.h3", "10.0.0.2")
