"""The core's steps under a test's control: a fake clock, a real store and solver, and switches that are only tables.

No thread runs. What a step asks for waits here until the test lets it happen, in whatever order it likes.
"""

import itertools
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from secvne_ctl import Rejected, embed, load_request, load_substrate
from secvne_ctl.access import OPERATOR, Quota
from secvne_ctl.control import conditions, effects, events, steps
from secvne_ctl.control.health import MAX_HOLD_SECONDS, Signal
from secvne_ctl.control.probes import PortId, Probe, SendWiringProbes, WiringProbeArrived
from secvne_ctl.control.state import Instant
from secvne_ctl.model import Side, hop
from secvne_ctl.store import Store, StoreError
from tests.support import probes
from tests.support.walk import Switches

SPARE = "spare"
START = datetime(2030, 1, 1, tzinfo=UTC)


class Ticket:
    is_answered = False

    def result(self):
        assert self.is_answered, "there is no reply yet"
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome


class Core:
    """As real ones do, the switches outlive a controller, and keep what they hold while they are away."""

    time_limit = 30

    def __init__(self, substrate, directory):
        self.seconds = 1.0
        self.quotas = defaultdict(Quota)
        self.solved = []
        self.log = []
        self.down, self.away = set(), set()
        self.slow, self.refusing = set(), set()
        """Switches that take nothing until they are told to `confirm`, and those that refuse all."""
        self.held = defaultdict(dict)
        self.carriers = {}
        """Whether each host's port that is plugged in has one, by its switch and name."""
        self.cables = {}
        """Where a port leads, if not where the substrate file says. None is nowhere."""
        self.tunnels = {}
        """The class that a link's ports claim, if not the file's. None is no claim."""
        self.left_out = defaultdict(dict)
        """By switch and uid, the neighbours whose links are not in the rules that it holds."""
        self.store = None
        self._directory = directory
        self._uids = (f"uid{number}" for number in itertools.count())
        self._tables, self._loaded = Switches(load_substrate(substrate)), {}
        self._tables.down = self.down
        self.restart(substrate)

    def close(self):
        self.store.close()

    def restart(self, substrate, crash=False, settle=True):
        if self.store:
            if not crash:
                self.save()
            self.store.close()
        self.store = Store(str(self._directory))
        self.jobs, self.repairs, self.writes, self.idle, self.probes = [], [], [], [], []
        self.timers, self.sent, self._reported = {}, {}, {}
        self.wiring_probes, self._open = [], {}
        self.state, started = steps.start(load_substrate(substrate), *self.store.load(), "run", self._now())
        self._take(started)
        self.fail(settle=settle)

    # One thing at a time

    def send(self, event):
        self.state, caused = steps.step(self.state, event, self._now())
        self._take(caused)

    def ask(self, command):
        self.send(replace(command, ticket=(ticket := Ticket())))
        return ticket

    def submit(self, request, caller=OPERATOR, is_update=False, **more):
        return self.ask(
            events.Submit(load_request(request), None if is_update else next(self._uids), caller=caller, **more)
        )

    def plan(self, job):
        """The job's result, for the test to `send` when it likes."""
        (self.jobs if job.command else self.repairs).remove(job)
        try:
            return events.Planned(job, job.work(self))
        except Rejected as refusal:
            return events.Planned(job, refusal)

    def write(self, fails=False, gets_through=False):
        write = self.writes.pop(0)
        if gets_through or not fails:
            self.store.write(write)
        self.send(events.Written(StoreError("the disk is full") if fails else None))

    def confirm(self, switch):
        """The switch deals with the oldest thing that it was sent."""
        install = self.sent[switch].pop(0)
        held, answers = self.held[switch], {}
        if install.is_all:
            held = self.held[switch] = {uid: each for uid, each in held.items() if uid in install.goals}
            for uid, goal in ((uid, install.goals[uid]) for uid in held):
                in_use = {to for each in held[uid] for to in each.neighbours[switch]} - self.left_out[switch][uid]
                self._open[switch] = {to: port for to, port in goal.links.items() if to in in_use} | self._open[switch]
        for uid, goal in sorted(install.goals.items()):
            if install.is_all and self._reports_later_failover(switch, goal, held.get(uid, ())):
                continue
            if switch not in self.refusing:
                held[uid] = goal.deployments
                self.left_out[switch][uid] = self._closed(switch, goal)
            elif uid in held:
                # A gate only replaces a flow.
                gates = {each.ids.network: each for each in goal.deployments}
                now = ((each, gates.get(each.ids.network, each)) for each in held[uid])
                held[uid] = tuple(old.serving_on(new.serving) for old, new in now)
            refusal = f"switch {switch} refused a rule" if switch in self.refusing else None
            here = (port.name for each in goal.deployments if each.admits for port in each.ports_at.get(switch, ()))
            ports = {name: 1 for name in here if (switch, name) in self.carriers}
            down = frozenset(name for name in ports if self.carriers[switch, name] is not True)
            spares = frozenset(name for name in ports if self.carriers[switch, name] == SPARE)
            answers[uid] = events.Answer(
                goal.sequence, refusal, ports, down, held.get(uid, ()), self._closed(switch, goal), spares
            )
        self.send(events.Answered(switch, answers))

    def deliver(self, probes):
        """Wiring probes cross their cables."""
        substrate = self.state.substrate
        for number, check in probes.checks.items():
            if key := substrate.links_at.get(probes.switch, {}).get(number):
                sender, there = PortId(probes.switch, number), key[key[0] == probes.switch]
                receiver = self.cables.get(sender, (there, substrate.links[key].port_at(there)))
                if receiver and receiver[0] in self._reported and self.down.isdisjoint((key, *key)):
                    self.send(WiringProbeArrived(sender, check, PortId(*receiver)))

    def tick(self, seconds):
        """Let time pass, and the timers ring."""
        until = self.seconds + seconds
        while due := [key for key, timer in self.timers.items() if timer.at <= until]:
            timer = self.timers.pop(min(due, key=lambda key: self.timers[key].at))
            self.seconds = max(self.seconds, timer.at)
            self.send(timer.event)
        self.seconds = max(self.seconds, until)

    # Until nothing is left to do

    def settle(self, healing=False):
        """Let all happen that needs no time to pass, but for healing and for what the slow switches were sent."""
        for _ in range(1000):
            if self.wiring_probes:
                self.deliver(self.wiring_probes.pop(0))
            elif ready := [name for name, sent in sorted(self.sent.items()) if sent and name not in self.slow]:
                self.confirm(ready[0])
            elif self.probes:
                probes.answer(self, self.probes.pop(0))
            elif self.idle:
                self.send(self.idle.pop(0))
            elif self.writes:
                self.write()
            elif jobs := self.jobs or (healing and self.repairs):
                self.send(self.plan(jobs[0]))
            else:
                return
        raise AssertionError("it never comes to rest")

    def run(self, seconds, healing=False):
        for _ in range(max(1, round(seconds / 0.1))):
            self.settle(healing)
            self.tick(0.1)
        self.settle(healing)

    def finish(self, ticket):
        self.settle()
        if not ticket.is_answered:
            self.run(5.1)
        return ticket.result()

    def do(self, command):
        return self.finish(self.ask(command))

    def save(self):
        self.do(events.AwaitStore())

    def heal(self):
        self.run(0.5, healing=True)
        for _ in range(100):
            if not self.state.healing_needed:
                return self.run(0.6, healing=True)
            self.run(0.1, healing=True)
        raise AssertionError("healing never comes to rest")

    def admit(self, request, caller=OPERATOR):
        return self.finish(self.submit(request, caller)).deployment

    def update(self, request, caller=OPERATOR):
        self.finish(self.submit(request, caller, is_update=True))
        return self.deployment(request["name"])

    def delete(self, name):
        self.do(events.Delete(name))

    def reload(self, substrate):
        self.do(events.Reload(load_substrate(substrate)))
        self._report()
        self.settle()

    # The world

    def fail(self, *resources, settle=True):
        self.down.update(resources)
        self._report()
        if settle:
            self.settle()

    def restore(self, *resources):
        """These, or all, work again for long enough to count as up."""
        self.down.difference_update(resources or list(self.down))
        self.fail()
        self.run(0.1)
        for _ in range(3):
            if self.state.outage.recovering:
                self.tick(min(MAX_HOLD_SECONDS, self.state.health.review_at - self.seconds))
                self.settle()

    def plug(self, name, host, side="working", carrier=True):
        """With None for a carrier, the port goes. With SPARE, it holds the place of a stopped workload."""
        [port] = [port for port in self.deployment(name).ports if (port.host.name, port.side) == (host, side)]
        self.carriers[port.switch, port.name] = carrier
        if carrier is None:
            del self.carriers[port.switch, port.name]
        self.reconcile(port.switch)

    def attach(self, name, host, side="working", **options):
        self.do(events.Attach(name, host, Side(side), **options))
        self.plug(name, host, side)

    def reconcile(self, switch, settle=True):
        """The switch is given its goals again, as after a refusal or a change of its ports."""
        if switch in self.sent:
            self.sent[switch].append(effects.Install(switch, self.state.switch(switch).goals))
        if settle:
            self.settle()

    def report_latches(self, settle=True):
        for switch, latches in list(self.tables.latches.items()):
            for latch, each in itertools.product(list(latches), list(itertools.chain(*self.held[switch].values()))):
                if latch.register in each.ids.links:
                    where = each.request.name, each.ids.network, each.ids.links.index(latch.register)
                    self.send(events.SwitchoverFound(*where, latch.priority // 2, is_latched=True))
        if settle:
            self.settle()

    def lose_contact(self, *switches, settle=True):
        self.away.update(switches)
        self.fail(settle=settle)

    def regain_contact(self):
        self.away.clear()
        self.fail()

    # What a test looks at

    def network(self, name):
        return self.state.network(name)

    def deployment(self, name):
        return self.network(name).latest

    def condition(self, name):
        return conditions.condition(self.state, self.network(name))

    def events(self, name):
        return [str(entry.kind) for entry in self.network(name).history]

    def use(self):
        """The CPU reserved on each switch, and the bandwidth on each link."""
        used, substrate = self.state.ledger.used, self.state.substrate
        return {name: used(name) for name in substrate.nodes}, {key: used(key) for key in substrate.links}

    @property
    def tables(self):
        """The switches with the rules that they hold now, to send frames through."""
        for switch, held in self.held.items():
            deployments = [each for some in held.values() for each in some]
            if self._loaded.get(switch) != deployments:
                self._tables.load(switch, deployments)
                self._loaded[switch] = deployments
        return self._tables

    def reaches(self, name, source="h1", target="h2"):
        """Whether a frame from one host gets to the other, over what is up."""
        network = self.network(name)
        ports = {(port.host.name, port.side): port for each in network.deployments for port in each.ports}
        mac = ports[target, "working"].host.mac
        walks = (self.tables.send_at(port, mac) for (host, _), port in ports.items() if host == source)
        return any(
            [to[:2] for to in walk.delivered] == [(network.uid, target)]
            and self.down.isdisjoint(part for ends in walk.hops for part in (*ends, hop(*ends)))
            and not any(b in self.left_out[a][network.uid] for ends in walk.hops for a, b in (ends, ends[::-1]))
            for walk in walks
        )

    # The tools of a job

    def clock(self):
        return self.seconds

    def solve(self, substrate, request, restrictions, seconds):
        self.solved.append(seconds)
        return embed(substrate, request, time_limit=seconds, restrictions=restrictions)

    def quota_of(self, tenant):
        return self.quotas[tenant]

    def _now(self):
        self.seconds += 1e-5
        return Instant(self.seconds, START + timedelta(seconds=self.seconds))

    def _take(self, caused):
        for effect in caused:
            match effect:
                case effects.Install(switch):
                    self.sent[switch].append(effect)
                case effects.OpenLinks(switch, ports):
                    self._open_links(switch, ports)
                case SendWiringProbes():
                    self.wiring_probes.append(effect)
                case effects.Run(job):
                    (self.jobs if job.command else self.repairs).append(job)
                case effects.Write():
                    self.writes.append(effect)
                case Probe():
                    self.probes.append(effect)
                case effects.WhenIdle(event):
                    self.idle.append(event)
                case effects.SetTimer(key, None):
                    self.timers.pop(key, None)
                case effects.SetTimer(key):
                    self.timers[key] = effect
                case effects.Reply(ticket, outcome):
                    assert not ticket.is_answered, "a second reply"
                    ticket.is_answered, ticket.outcome = True, outcome
                case effects.Log(_, message):
                    self.log.append(message)

    def _closed(self, switch, goal):
        return frozenset(to for to, port in goal.links.items() if self._open[switch].get(to) != port)

    def _open_links(self, switch, ports):
        changed = {to for to, port in ports.items() if self._open[switch].get(to) != port}
        self._open[switch] |= ports
        if goals := {uid: goal for uid, goal in self.state.switch(switch).goals.items() if changed & goal.links.keys()}:
            self.sent[switch].append(effects.Install(switch, goals))

    def _port(self, switch, number, key):
        signal = Signal.LIVE if self.down.isdisjoint((key, *key)) else Signal.NO_CARRIER
        declared = self.state.substrate.tunnel_class(self.state.substrate.links[key]).built
        return events.Port(f"{switch}-{key[key[0] == switch]}", number, signal, self.tunnels.get(key, declared))

    def _report(self):
        """Tell the controller how the switches and their ports differ from what it was last told."""
        substrate = self.state.substrate
        for name in [name for name in self._reported if name in self.down | self.away]:
            del self._reported[name], self.sent[name]
            self.send(events.Disconnected(name))
        for name in (name for name in substrate.nodes if name not in self.down | self.away):
            ports = {number: self._port(name, number, key) for number, key in substrate.links_at[name].items()}
            if name not in self._reported:
                self._reported[name], self.sent[name], self._open[name] = ports, [], {}
                self.send(events.Connected(name, list(ports.values())))
            for number, port in ports.items():
                if self._reported[name].get(number) != port:
                    self._reported[name] = self._reported[name] | {number: port}
                    self.send(events.PortChanged(name, number, port))

    def _reports_later_failover(self, switch, goal, held):
        """Returns whether that has brought a newer goal."""
        counts, waiting = {each.ids.network: each.failovers for each in goal.deployments}, len(self.sent[switch])
        for each in held:
            if each.node_at(switch) and counts.get(each.ids.network, each.failovers) != each.failovers:
                self.send(events.FailoverFound(goal.name, each.ids.network, each.serving, each.failovers))
        return len(self.sent[switch]) > waiting
