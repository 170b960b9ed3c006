"""Cuts links and kills switches in the emulation that runs in this network namespace, from any process."""

import contextlib
import json
import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict, dataclass

from secvne_ctl.machine.inventory import Inventory
from secvne_ctl.machine.ovs import vsctl
from secvne_ctl.machine.records import replace_text
from secvne_ctl.machine.system import MachineError, batch, prepare, run
from secvne_ctl.model import Hop, hop
from secvne_ctl.spec.errors import quoted, suggestion

_FILE = "layout.json"
# A queue that holds nothing drops each frame, and needs no netem. Its handle tells it from anyone else's.
_MUTE_HANDLE = "dead:"


class NoSuchTarget(Exception):
    pass


@dataclass(frozen=True)
class InForce:
    """The faults of a moment, which a link that is built afterwards must have too."""

    cut: set[Hop]
    muted: set[Hop]
    killed: set[str]

    @contextlib.contextmanager
    def joining(self, key: Hop, devices: Collection[str]) -> Iterator[None]:
        """Wraps the adding of a new link's ports. Open vSwitch removes the root qdisc of a port that it is given."""
        is_silent = key in self.muted or not self.killed.isdisjoint(key)
        if is_silent or key in self.cut:
            _set(devices, "down")
        yield
        if is_silent:
            _mute(devices)
            if key not in self.cut:
                _set(devices, "up")


@dataclass(frozen=True)
class Faults:
    clouds: dict[str, list[str]]
    bridges: dict[str, str]
    ports: dict[str, dict[str, str]]
    """For each switch, its device towards each neighbour."""
    controller: str
    run_directory: str

    def offer(self, inventory: Inventory) -> None:
        """Leave what `of_running_lab` needs."""
        replace_text(inventory.files / _FILE, json.dumps(asdict(self)))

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
            _set(ends, "down")
        return f"link {a}-{b}: " + ("drops every frame" if silent else "cut")

    def kill(self, name: str) -> str:
        """The switches fall silent and lose the controller. They keep their rules, as a paused machine would."""
        if name not in self.bridges and name not in self.clouds:
            raise NoSuchTarget(f"no switch or cloud {quoted(name)}{suggestion(name, [*self.bridges, *self.clouds])}")
        switches = [name] if name in self.bridges else self.clouds[name]
        own = [port for switch in switches for port in vsctl("list-ports", self.bridges[switch]).split()]
        _mute({*own, *(self.ports[there][here] for here in switches for there in self.ports[here])})
        # A bridge that is left with no controller at all drops its rules.
        self._aim(switches, self._nowhere)
        return f"killed {', '.join(switches) or 'nothing'}"

    def restore(self) -> str:
        ours = {device for ports in self.ports.values() for device in ports.values()}
        is_up = _interfaces()
        self._aim(self.bridges, self.controller)
        unmute(is_up)
        _set((device for device in is_up if device in ours and not is_up[device]), "up")
        return "every link and switch is restored"

    def in_force(self) -> InForce:
        links = {device: hop(here, there) for here, ports in self.ports.items() for there, device in ports.items()}
        is_up, muted = _interfaces(), _muted()
        aimed_away = vsctl("--bare", "--columns=_uuid", "find", "Controller", f"target={json.dumps(self._nowhere)}")
        bridges = {
            vsctl("--bare", "--columns=name", "find", "Bridge", f"controller={row}").strip()
            for row in aimed_away.split()
        }
        return InForce(
            cut={key for device, key in links.items() if not is_up.get(device, True)},
            muted={key for device, key in links.items() if device in muted},
            killed={switch for switch, bridge in self.bridges.items() if bridge in bridges},
        )

    @property
    def _nowhere(self) -> str:
        return f"unix:{self.run_directory}/nowhere"

    def _aim(self, switches: Iterable[str], target: str) -> None:
        # A bridge's name stands for its controller's row.
        setting = f"target={json.dumps(target)}"
        if words := [word for name in switches for word in ("--", "set", "Controller", self.bridges[name], setting)]:
            vsctl(*words)


def unmute(devices: Iterable[str]) -> None:
    batch("tc", (f"qdisc delete dev {device} root" for device in _muted().intersection(devices)))


def _interfaces() -> dict[str, bool]:
    """Whether each is up."""
    return {link["ifname"]: "UP" in link["flags"] for link in json.loads(run("ip", "-json", "link"))}


def _set(devices: Iterable[str], state: str) -> None:
    batch("ip", (f"link set dev {device} {state}" for device in devices))


def _muted() -> set[str]:
    return {queue["dev"] for queue in json.loads(run("tc", "-json", "qdisc")) if queue["handle"] == _MUTE_HANDLE}


def _mute(devices: Iterable[str]) -> None:
    batch("tc", (f"qdisc replace dev {device} root handle {_MUTE_HANDLE} pfifo limit 0" for device in devices))
