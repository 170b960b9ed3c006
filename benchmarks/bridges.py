"""A substrate's switches as bridges on Open vSwitch's dummy datapath. They have rules and links, but no hosts."""

import contextlib
import os
from pathlib import Path

from secvne_ctl.model import Substrate
from tests.support.processes import Program, run

PER_DAEMON = 25


class Bridges:
    def __init__(self, substrate: Substrate, home: Path, running: contextlib.ExitStack) -> None:
        self._substrate, self._home, self._homes, names = substrate, home, {}, list(substrate.nodes)
        for start in range(0, len(names), PER_DAEMON):
            (own := home / f"ovs{start}").mkdir()
            self._homes |= dict.fromkeys(some := names[start : start + PER_DAEMON], own)
            environment = os.environ | {"OVS_RUNDIR": str(own)}
            run("ovsdb-tool", "create", own / "db")
            database = ("ovsdb-server", own / "db", f"--remote=punix:{own}/db.sock")
            running.enter_context(Program(*database, until="ovsdb-server", env=environment))
            switches = ("ovs-vswitchd", "--pidfile", "--enable-dummy", "--disable-system")
            running.enter_context(Program(*switches, until="connected", env=environment))
            run("ovs-vsctl", "init", *(word for name in some for word in self._bridge(name)), env=environment)

    def set_link(self, a: str, b: str, state: str) -> None:
        run("env", f"OVS_RUNDIR={self._homes[a]}", "ovs-appctl", "netdev-dummy/set-admin-state", f"{a}-{b}", state)

    def _bridge(self, name: str) -> list[str]:
        words = f"-- add-br {name} -- set Bridge {name} datapath_type=dummy fail_mode=secure controller=@{name}"
        words += f" other_config:datapath-id={self._substrate.nodes[name].dpid:016x} other_config:disable-in-band=true"
        words += f' -- --id=@{name} create Controller target="tcp:127.0.0.1:6653" max_backoff=1000'
        for number, key in self._substrate.links_at[name].items():
            port = f"{name}-{key[key[0] == name]}"
            words += f" -- add-port {name} {port} -- set Interface {port} type=dummy ofport_request={number}"
            words += f" mtu_request={self._substrate.link_mtu}"
            cable = f"unix:{self._home}/{key[0]}-{key[1]}"
            words += f' options:pstream="p{cable}"' if name == key[0] else f' options:stream="{cable}"'
        return words.split()
