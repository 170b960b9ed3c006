"""`up` and `down`. What `up` has made is on record, so that the next `up` changes only what differs."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path

from pydantic import TypeAdapter

from secvne_ctl.machine import fragment_filter, hooks, ovs, queues
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.ovs import vsctl
from secvne_ctl.machine.queues import Queue
from secvne_ctl.machine.records import replace_text
from secvne_ctl.machine.system import MachineError, claim_tunnel_class, claims_tunnel_class, eventually, interface_index
from secvne_ctl.model import TunnelClass
from secvne_ctl.node import links
from secvne_ctl.node.keys import key_of
from secvne_ctl.node.links import Tunnel
from secvne_ctl.node.plan import Plan, PlannedLink
from secvne_ctl.tunnels.fastd import KeyPair

_MARK = "external_ids:secvne=node"
_RECORD = "node.json"
_PLAN = TypeAdapter[Plan | None](Plan | None)
_RESTART_SECONDS = 10
"""How long a command waits for an Open vSwitch that may be restarting."""


@dataclass
class Node:
    """The switch that this machine, or this network namespace, has been made into."""

    inventory: Inventory
    name: str = ""
    bridge: str = ""
    tunnels: dict[Tunnel, int | None] = field(default_factory=dict)
    """Each with the process that keeps it running."""
    has_set_tls: bool = False
    queues: dict[str, Queue] = field(default_factory=dict)
    """By the tunnel's device."""
    external: list[str] = field(default_factory=list)
    """The neighbours whose links the file calls `external`."""
    plan: Plan | None = None
    """None if an earlier version has brought it up."""
    agent: int | None = None
    """The process that keeps the agent running."""

    @classmethod
    @contextlib.contextmanager
    def here(cls, name: str | None = None) -> Iterator["Node"]:
        """Its `name` is empty if it is not up. Raises MachineError if it is up under another."""
        with Inventory.here("node").kept() as inventory:
            node, file = cls(inventory), inventory.files / _RECORD
            if file.exists():
                record = json.loads(file.read_text())
                record["tunnels"] = {Tunnel(**each): pid for each, pid in record["tunnels"]}
                record["queues"] = {each["port"]: Queue(**each) for each in record.get("queues", ())}
                record["plan"] = _PLAN.validate_python(record.get("plan"))
                node = cls(inventory, **record)
                ovs.find(inventory)
            if name and node.name not in ("", name):
                raise MachineError(f"this machine is the switch {node.name}; `secvne node down` ends that")
            try:
                yield node
            finally:
                if node.name:
                    node.save()
                else:
                    inventory.remove_all()

    def up(self, plan: Plan) -> Iterator[str]:
        """Says what it does."""
        wanted, keys = [link.tunnel for link in plan.links], key_of(plan.name, plan.home)
        daemon = self._open_vswitch()
        self._make_bridge(daemon, plan)
        daemon.tune(self.inventory, self.bridge)
        yield f"switch {plan.name}: bridge {self.bridge} on {daemon}"
        if module := queues.kernel_lacks():
            yield f"warning: this kernel has no {module}, so best effort can crowd out reserved traffic on every link"
        self.external = [link.tunnel.neighbour for link in plan.links if link.is_external]

        for tunnel in list(self.tunnels):
            if tunnel not in wanted or not self._is_made(tunnel):
                self._remove(tunnel)
                # A controller would close the link, but none may be running.
                if any(each.port == tunnel.port and not each.may_replace(tunnel) for each in wanted):
                    ovs.remove_rules_of_port(self.bridge, tunnel.port)
                if tunnel.neighbour not in (each.neighbour for each in wanted):
                    yield f"link to {tunnel.neighbour}: removed"
        # After a reboot, the database still has the ports. A new device would join before it has its class and queue.
        for port in set(self.ports("link")).difference(tunnel.device for tunnel in self.tunnels):
            vsctl("del-port", port)
        for link in plan.links:
            queue = None if module else replace(link.queue, is_userspace=not daemon.kernel)
            yield from self._bring_up(link, queue, keys, plan.bfd_ms)
        if daemon.kernel:
            yield from self._filter_fragments()
        self._aim(plan.controllers, plan.tls)
        yield f"controllers: {', '.join(plan.controllers)}; hosts get an MTU of {plan.host_mtu}"

    def drift(self, numbers: Mapping[str, int]) -> str | None:
        """The first thing in which the machine is not as `up` would leave it. `numbers` are those of all ports."""
        assert self.plan
        if self.bridge not in numbers:
            return "the bridge is gone"
        for tunnel in (link.tunnel for link in self.plan.links):
            if lack := self.lack(tunnel) or ("port" if numbers.get(tunnel.device) != tunnel.port else None):
                return f"the {lack} of the link to {tunnel.neighbour} is gone"
        return None if self._is_aimed_at(self.plan.controllers) else "the bridge has other controllers"

    def lack(self, tunnel: Tunnel) -> str | None:
        """`tunnel` or `queue`, if the link has lost that."""
        if not self._is_made(tunnel):
            return "tunnel"
        return "queue" if (queue := self.queues.get(tunnel.device)) and not queues.is_in_place(queue) else None

    def down(self) -> None:
        """Daemons of our own go with all else. The system's keep a database, from which the bridge must be deleted."""
        self.inventory.remove(Kind.PROCESS, str(self.agent))
        if not ovs.is_private(self.inventory):
            if ovs.has_system_database() or ovs.find(self.inventory):
                options = () if ovs.find(self.inventory) else ("--no-wait",)
                ovs.remove_bridges(_MARK, *options)
                if self.has_set_tls:
                    vsctl(*options, "del-ssl")
            elif self.name:
                self.inventory.remove_things()
                self.tunnels.clear()
                self.queues.clear()
                raise MachineError(
                    f"Open vSwitch is not running, so the bridge {self.bridge} stays in its database; all else is "
                    "removed. Start it, and run this again."
                )
        self.inventory.remove_things()
        self.name = ""

    def ports(self, kind: str) -> list[str]:
        return vsctl("--bare", "--columns=name", "find", "Interface", f"external_ids:secvne={kind}").split()

    def describe(self, tunnel: Tunnel) -> str:
        is_external = tunnel.neighbour in self.external
        return f"{'external, built plain' if is_external else tunnel.tunnel_class}, {tunnel.means}"

    def is_verified(self, tunnel: Tunnel) -> bool:
        """Whether its device tells the controller its class. One that an earlier version has made does not."""
        return claims_tunnel_class(tunnel.device, TunnelClass(tunnel.tunnel_class))

    def _is_made(self, tunnel: Tunnel) -> bool:
        """A fastd that has lost its device makes one of its own, which has no class and would end with it."""
        pid, has_device = self.tunnels.get(tunnel), self.inventory.has(Kind.INTERFACE, tunnel.device)
        return tunnel in self.tunnels and has_device and (not pid or self.inventory.runs(pid))

    def _is_aimed_at(self, controllers: Sequence[str]) -> bool:
        return set(vsctl("get-controller", self.bridge).split()) == set(controllers)

    def _filter_fragments(self) -> Iterator[str]:
        """At the ports of hosts that an earlier version has attached."""
        if not fragment_filter.is_possible():
            yield "warning: this kernel has no cls_bpf or sch_ingress, so hand-made IPv6 fragments can pass an ACL"
            return
        for port in (port for port in self.ports("host") if self.inventory.has(Kind.INTERFACE, port)):
            if not queues.kernel_lacks():
                hooks.add_under_traffic(port, f"vh{port[2:]}", self.inventory)
            fragment_filter.add(port)

    def _open_vswitch(self) -> ovs.OpenVSwitch:
        """The one that has the bridge. A second one would fight with it over the datapath when it returns."""
        if self.tunnels or (self.name and interface_index(self.bridge)):
            is_back = eventually(lambda: ovs.find(self.inventory), _RESTART_SECONDS)
            if not is_back and not ovs.is_private(self.inventory):
                raise MachineError(
                    f"the system's Open vSwitch has the bridge {self.bridge}, but is not running; start it"
                )
        return ovs.find(self.inventory) or ovs.start(self.inventory, restart=True)

    def save(self) -> None:
        tunnels = [(asdict(tunnel), pid) for tunnel, pid in self.tunnels.items()]
        record = {"name": self.name, "bridge": self.bridge, "has_set_tls": self.has_set_tls, "tunnels": tunnels}
        record |= {"queues": list(map(asdict, self.queues.values())), "external": self.external}
        record |= {"plan": _PLAN.dump_python(self.plan, mode="json"), "agent": self.agent}
        replace_text(self.inventory.files / _RECORD, json.dumps(record))

    def _make_bridge(self, daemon: ovs.OpenVSwitch, plan: Plan) -> None:
        bridge = plan.bridge
        settings = "fail_mode=secure", "protocols=OpenFlow13", f"other_config:datapath-id={plan.dpid:016x}"
        settings_of_ours = *settings, "other_config:disable-in-band=true", _MARK
        if bridge not in ovs.bridges(_MARK):
            ovs.remove_bridges(_MARK)
            with daemon.making_bridges(self.inventory, bridge):
                kind = f"datapath_type={'system' if daemon.kernel else 'netdev'}"
                vsctl("add-br", bridge, "--", "set", "Bridge", bridge, kind, *settings_of_ours)
        elif not self.name:
            # It is from before the boot.
            daemon.reopen_datapath(bridge)
        self.name, self.bridge, self.plan = plan.name, bridge, plan
        self.save()
        vsctl("set", "Bridge", bridge, *settings_of_ours)

    def _add(self, tunnel: Tunnel, pid: int | None) -> None:
        self.tunnels[tunnel] = pid
        self.save()

    def _bring_up(self, link: PlannedLink, queue: Queue | None, keys: KeyPair, bfd_ms: int) -> Iterator[str]:
        """Make what the link lacks, and then have it on the bridge. Says what it does."""
        tunnel, device = link.tunnel, link.tunnel.device
        if is_new := tunnel not in self.tunnels:
            links.make(tunnel, keys, self.inventory, partial(self._add, tunnel))
        if was_unverified := not self.is_verified(tunnel):
            claim_tunnel_class(device, TunnelClass(tunnel.tunnel_class))
        if queue:
            try:
                if not is_new:
                    hooks.add_under_traffic(device, link.helper, self.inventory)
                self._set_queue(queue)
            except MachineError as error:
                yield f"warning: the link to {tunnel.neighbour} has no queue: {error}"
        settings = f"ofport_request={tunnel.port}", "external_ids:secvne=link", *ovs.bfd_settings(bfd_ms)
        vsctl("--may-exist", "add-port", self.bridge, device, "--", "set", "Interface", device, *settings)
        ovs.ensure_ports({device: tunnel.port})
        fate = "made" if is_new else "left as it is"
        news = "; it was unverified, and now tells the controller its class" if was_unverified and not is_new else ""
        yield f"link to {tunnel.neighbour}: {fate} ({self.describe(tunnel)}){news}"

    def _set_queue(self, queue: Queue) -> None:
        before, self.queues[queue.port] = self.queues.get(queue.port), queue
        self.save()
        if queues.is_in_place(queue):
            queues.set_rates([queue])
        else:
            queues.add([queue], self.inventory)
        if before and before.device != queue.device:
            self.inventory.remove(Kind.INTERFACE, before.device)

    def _remove(self, tunnel: Tunnel) -> None:
        vsctl("--if-exists", "del-port", tunnel.device)
        self.inventory.remove(Kind.PROCESS, str(self.tunnels[tunnel]))
        self.inventory.remove(Kind.INTERFACE, tunnel.device)
        if queue := self.queues.get(tunnel.device):
            self.inventory.remove(Kind.INTERFACE, queue.device)
            del self.queues[tunnel.device]
        del self.tunnels[tunnel]

    def _aim(self, controllers: Sequence[str], tls: Sequence[Path]) -> None:
        if tls:
            self.has_set_tls |= not vsctl("get-ssl").strip()
            vsctl("set-ssl", *tls)
        elif any(target.startswith("ssl:") for target in controllers) and not vsctl("get-ssl").strip():
            raise MachineError("an ssl: controller needs --tls KEY CERTIFICATE AUTHORITY")
        if not self._is_aimed_at(controllers):
            # By default a switch waits up to 8 s between attempts.
            rows = [
                ("--", f"--id=@c{number}", "create", "Controller", f"target={json.dumps(target)}", "max_backoff=1000")
                for number, target in enumerate(controllers)
            ]
            listed = ",".join(f"@c{number}" for number in range(len(rows)))
            vsctl(*(word for row in rows for word in row), "--", "set", "Bridge", self.bridge, f"controller={listed}")
