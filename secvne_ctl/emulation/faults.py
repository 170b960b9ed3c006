"""Cuts links and kills switches in the emulation that runs in this network namespace, from any process."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from secvne_ctl.machine.inventory import Inventory
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.ovs import OpenVSwitch, vsctl
from secvne_ctl.machine.system import MachineError, batch, prepare, run
from secvne_ctl.model import Substrate
from secvne_ctl.spec.errors import quoted, suggestion

_FILE = "layout.json"
# A queue that holds nothing drops each frame, and needs no netem. Its handle tells it from anyone else's.
_MUTE_HANDLE = "dead:"


class NoSuchTarget(Exception):
    pass


@dataclass(frozen=True)
class Faults:
    clouds: dict[str, list[str]]
    bridges: dict[str, str]
    ports: dict[str, dict[str, str]]
    """For each switch, its device towards each neighbour."""
    controller: str
    run_directory: str

    @classmethod
    def offer(cls, substrate: Substrate, inventory: Inventory, ovs: OpenVSwitch, controller: tuple[str, int]) -> None:
        """Leave what `of_running_lab` needs."""
        names = Names(substrate)
        clouds: dict[str, list[str]] = {cloud: [] for cloud in substrate.clouds}
        ports: dict[str, dict[str, str]] = {switch: {} for switch in substrate.nodes}
        for name, switch in substrate.nodes.items():
            clouds[switch.cloud.name].append(name)
        for (here, there), device in names.ports.items():
            ports[here][there] = device
        layout = cls(clouds, names.bridges, ports, "tcp:{}:{}".format(*controller), str(ovs.run_directory))
        (inventory.files / _FILE).write_text(json.dumps(asdict(layout)))

    @classmethod
    def of_running_lab(cls) -> "Faults":
        prepare("the emulation")
        inventory = Inventory.here()
        if not inventory.is_in_use() or not (inventory.files / _FILE).exists():
            raise MachineError("no emulation is ready in this network namespace; start one with: secvne lab up")
        faults = cls(**json.loads((inventory.files / _FILE).read_text()))
        os.environ["OVS_RUNDIR"] = faults.run_directory
        return faults

    def cut(self, a: str, b: str, silent: bool) -> str:
        for switch in (a, b):
            if switch not in self.ports:
                raise NoSuchTarget(f"no switch {quoted(switch)}{suggestion(switch, self.ports)}")
        if b not in self.ports[a]:
            raise NoSuchTarget(f"no link joins {a} and {b}; {a} has links to {', '.join(self.ports[a]) or 'nothing'}")
        ends = self.ports[a][b], self.ports[b][a]
        if silent:
            _mute(ends)
        else:
            batch("ip", (f"link set dev {device} down" for device in ends))
        return f"link {a}-{b}: " + ("drops every frame" if silent else "cut")

    def kill(self, name: str) -> str:
        """The switches fall silent and lose the controller. They keep their rules, as a paused machine would."""
        if name not in self.bridges and name not in self.clouds:
            raise NoSuchTarget(f"no switch or cloud {quoted(name)}{suggestion(name, [*self.bridges, *self.clouds])}")
        switches = [name] if name in self.bridges else self.clouds[name]
        own = [port for switch in switches for port in vsctl("list-ports", self.bridges[switch]).split()]
        _mute({*own, *(self.ports[there][here] for here in switches for there in self.ports[here])})
        # A bridge that is left with no controller at all drops its rules.
        self._aim(switches, f"unix:{self.run_directory}/nowhere")
        return f"killed {', '.join(switches) or 'nothing'}"

    def restore(self) -> str:
        ours = {device for ports in self.ports.values() for device in ports.values()}
        interfaces = json.loads(run("ip", "-json", "link"))
        cut = [link["ifname"] for link in interfaces if link["ifname"] in ours and "UP" not in link["flags"]]
        self._aim(self.bridges, self.controller)
        unmute(link["ifname"] for link in interfaces)
        batch("ip", (f"link set dev {device} up" for device in cut))
        return "every link and switch is restored"

    def _aim(self, switches: Iterable[str], target: str) -> None:
        # A bridge's name stands for its controller's row.
        setting = f"target={json.dumps(target)}"
        if words := [word for name in switches for word in ("--", "set", "Controller", self.bridges[name], setting)]:
            vsctl(*words)


def unmute(devices: Iterable[str]) -> None:
    muted = {queue["dev"] for queue in json.loads(run("tc", "-json", "qdisc")) if queue["handle"] == _MUTE_HANDLE}
    batch("tc", (f"qdisc delete dev {device} root" for device in muted.intersection(devices)))


def _mute(devices: Iterable[str]) -> None:
    batch("tc", (f"qdisc replace dev {device} root handle {_MUTE_HANDLE} pfifo limit 0" for device in devices))
