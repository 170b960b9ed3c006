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
from secvne_ctl.model import Hop, Resource, called, hop
from secvne_ctl.spec.errors import quoted, suggestion

_FILE = "layout.json"
# A queue that holds nothing drops each frame, and needs no netem. Its handle tells it from anyone else's,
# and a cut link from the link of a killed switch.
_CUT, _KILLED = "dead:", "deaf:"


class NoSuchTarget(ValueError):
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
            set_devices(devices, "down")
        yield
        if is_silent:
            _mute(devices, _CUT if key in self.muted else _KILLED)
            if key not in self.cut:
                set_devices(devices, "up")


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
            _mute(ends, _CUT)
        else:
            set_devices(ends, "down")
        return f"link {a}-{b}: " + ("drops every frame" if silent else "cut")

    def kill(self, name: str) -> str:
        """The switches fall silent and lose the controller. They keep their rules, as a paused machine would."""
        if name not in self.bridges and name not in self.clouds:
            raise NoSuchTarget(f"no switch or cloud {quoted(name)}{suggestion(name, [*self.bridges, *self.clouds])}")
        switches = [name] if name in self.bridges else self.clouds[name]
        _mute(self._devices_of(switches) - _muted(_CUT), _KILLED)
        # A bridge that is left with no controller at all drops its rules.
        self._aim(switches, self._nowhere)
        return f"killed {', '.join(switches) or 'nothing'}"

    def revive(self, switch: str) -> None:
        """Undo `kill` for one switch. Links that are cut, or that lead to another killed switch, stay silent."""
        others = self.in_force().killed - {switch}
        unmute((self._devices_of([switch]) - self._devices_of(others)) & _muted(_KILLED))
        self._aim([switch], self.controller)

    def restore(self) -> str:
        """Undo all faults. Raises MachineError for what was broken in another way, once it has done the rest."""
        there = set(vsctl("list-br").split())
        switches = [switch for switch, bridge in self.bridges.items() if bridge in there]
        is_up = _interfaces()
        self._aim(switches, self.controller)
        unmute(is_up)
        set_devices((device for device in self._devices_of(switches) if not is_up.get(device, True)), "up")

        working = vsctl("--bare", "--columns=name", "find", "Interface", "ofport>0", "bfd:enable=true").split()
        lost: list[Resource] = [
            *(each for each in self.bridges if each not in switches),
            *self._links_without(set(working)),
        ]
        if lost:
            raise MachineError(
                f"cannot restore {', '.join(map(called, lost))}: a bridge, a port, its BFD or its tunnel is gone; "
                "start the emulation again"
            )
        return "every link and switch is restored"

    def in_force(self) -> InForce:
        links = {device: hop(here, there) for here, ports in self.ports.items() for there, device in ports.items()}
        is_up, muted = _interfaces(), _muted(_CUT)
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

    def _devices_of(self, switches: Collection[str]) -> set[str]:
        """Their own ports, and the far ends of their links."""
        words = [word for switch in switches for word in ("--", "list-ports", self.bridges[switch])]
        own = vsctl(*words).split() if words else []
        return {*own, *(self.ports[there][here] for here in switches for there in self.ports[here])}

    def _links_without(self, devices: Collection[str]) -> list[Hop]:
        """Those of which an end is not among these."""
        ends = ((here, there, device) for here, ports in self.ports.items() for there, device in ports.items())
        return sorted({hop(here, there) for here, there, device in ends if device not in devices})

    def _aim(self, switches: Iterable[str], target: str) -> None:
        # A bridge's name stands for its controller's row.
        setting = f"target={json.dumps(target)}"
        if words := [word for name in switches for word in ("--", "set", "Controller", self.bridges[name], setting)]:
            vsctl(*words)


def unmute(devices: Iterable[str]) -> None:
    batch("tc", (f"qdisc delete dev {device} root" for device in _muted(_CUT, _KILLED).intersection(devices)))


def _interfaces() -> dict[str, bool]:
    """Whether each is up."""
    return {link["ifname"]: "UP" in link["flags"] for link in json.loads(run("ip", "-json", "link"))}


def set_devices(devices: Iterable[str], state: str) -> None:
    batch("ip", (f"link set dev {device} {state}" for device in devices))


def _muted(*handles: str) -> set[str]:
    return {queue["dev"] for queue in json.loads(run("tc", "-json", "qdisc")) if queue["handle"] in handles}


def _mute(devices: Iterable[str], handle: str) -> None:
    batch("tc", (f"qdisc replace dev {device} root handle {handle} pfifo limit 0" for device in devices))
