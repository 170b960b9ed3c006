"""Commands, faults, edits and crashes in any order, over the real steps, store and solver.

Solving, storing and each switch's confirmation are separate moves, so anything can come between them. Switches confirm
late, refuse and vanish, and writes fail.
"""

import contextlib
import copy
import tempfile
from collections import Counter

import networkx as nx
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from secvne_ctl import Rejected, load_substrate
from secvne_ctl.access import Use
from secvne_ctl.control import conditions, events, hosts
from secvne_ctl.control.detours import waiving
from secvne_ctl.control.network import use_of
from secvne_ctl.dataplane import identifiers
from secvne_ctl.model import Side, violations
from tests.support import strategies
from tests.support.core import Core
from tests.support.specs import substrate
from tests.support.traffic import BROADCAST

LINKS = ["p-q", "q-r", "r-s", "s-t", "t-u", "p-u", "p-s", "q-t", "r-u", "p-r"]
OFFERED = substrate(
    {ends: {"bw": 25, "sec": 1 + index % 2, "delay": 1} for index, ends in enumerate(LINKS)},
    **{name: {"cloud": cloud} for name, cloud in zip("pqrstu", ["one", "two", "three"] * 2, strict=True)},
)
WHOLE = load_substrate(OFFERED)
SWITCHES = st.sampled_from("pqrstu")
REQUESTS = st.builds(
    lambda wanted, more: wanted | {"links": [k | demands for k, demands in zip(wanted["links"], more, strict=False)]},
    strategies.requests(demanding=False),
    st.lists(st.sampled_from([{}, {}, {"detour": True}, {"max_delay": 3}]), min_size=3, max_size=3),
)
with_networks = precondition(lambda self: self.core.state.networks)


def needs(deployment):
    found = Counter()
    for name, at in deployment.embedding.nodes.items():
        found.update(dict.fromkeys(at.switches, deployment.request.nodes[name].cpu))
    for side in Side:
        loads = Counter()
        for path in (
            p for route in deployment.embedding.links for p in (route.on(side) or route.working) + route.detour
        ):
            loads.update(dict.fromkeys(path.hops, path.bw))
        found |= loads
    return found


class Life(RuleBasedStateMachine):
    crashes = Counter()  # noqa: RUF012 (of all runs)
    """By the phases that networks were in."""

    def __init__(self):
        super().__init__()
        self.exits = contextlib.ExitStack()
        # So few that a label which was given back too early soon reaches another tenant.
        self.exits.enter_context(pytest.MonkeyPatch.context()).setattr(identifiers, "LABELS", range(1, 9))
        self.offered, self.tickets, self.results, self.has_shrunk = OFFERED, [], [], False
        self.core = Core(OFFERED, self.exits.enter_context(tempfile.TemporaryDirectory()))

    def teardown(self):
        with self.exits, contextlib.closing(self.core):
            self.come_to_rest()

    def some(self, data):
        return data.draw(st.sampled_from(sorted(self.core.state.networks)))

    def carry_on(self, ticket, moves):
        """Some of what follows from a command happens now, and the rest whenever a later rule lets it."""
        self.tickets.append(ticket)
        for _ in range(moves):
            self.make_a_move()

    def make_a_move(self, choice=0):
        core = self.core
        moves = [
            *(lambda job=job: self.results.append(core.plan(job)) for job in core.jobs),
            *[lambda: core.send(self.results.pop(0))] * bool(self.results),
            *[lambda: core.deliver(core.wiring_probes.pop(0))] * bool(core.wiring_probes),
            *[core.write] * bool(core.writes),
            *(lambda s=s: core.confirm(s) for s, sent in sorted(core.sent.items()) if sent and s not in core.slow),
            *[lambda: core.send(core.idle.pop(0))] * bool(core.idle),
            *(lambda job=job: self.results.append(core.plan(job)) for job in core.repairs),
        ]
        moves[choice % len(moves)]() if moves else core.tick(0.2)

    def deliver_results(self):
        while self.results:
            self.core.send(self.results.pop(0))

    @initialize(wanted=st.lists(REQUESTS, min_size=2, max_size=2))
    def begin(self, wanted):
        for name, each in zip("ab", wanted, strict=True):
            with contextlib.suppress(Rejected):
                self.core.admit(each | {"name": name})

    # Commands

    @rule(name=st.sampled_from("abcd"), wanted=REQUESTS, moves=st.integers(0, 12))
    def admit(self, name, wanted, moves):
        self.carry_on(self.core.submit(wanted | {"name": name}), moves)

    @with_networks
    @rule(data=st.data(), wanted=REQUESTS, moves=st.integers(0, 16))
    def update(self, data, wanted, moves):
        self.carry_on(self.core.submit(wanted | {"name": self.some(data)}, is_update=True), moves)

    @with_networks
    @rule(data=st.data(), port=st.integers(1, 3), lifetime=st.sampled_from([None, 3, 600]), moves=st.integers(3, 12))
    def edit(self, data, port, lifetime, moves):
        wanted = self.core.deployment(self.some(data)).request.to_dict()
        changes = {"acl": [{"action": "deny", "protocol": "udp", "port": port}], "lifetime": lifetime}
        self.carry_on(self.core.submit(wanted | changes, is_update=True), moves)

    @rule(switch=SWITCHES, ending=st.booleans(), moves=st.integers(0, 3))
    def drain(self, switch, ending, moves):
        self.carry_on(self.core.ask(events.Drain([switch], ending)), moves)

    @with_networks
    @rule(
        data=st.data(), kind=st.sampled_from([events.Delete, events.FailOver, events.FailOver]), moves=st.integers(0, 5)
    )
    def delete_or_fail_over(self, data, kind, moves):
        self.carry_on(self.core.ask(kind(self.some(data))), moves)

    @with_networks
    @rule(data=st.data(), attached=st.booleans(), moves=st.integers(0, 3))
    def attach(self, data, attached, moves):
        deployment = self.core.deployment(self.some(data))
        port = data.draw(st.sampled_from(deployment.ports))
        self.core.carriers[port.switch, port.name] = True
        self.core.reconcile(port.switch, settle=False)
        self.carry_on(self.core.ask(events.Attach(deployment.request.name, port.host.name, port.side, attached)), moves)

    # The world

    @precondition(lambda self: self.core.carriers)
    @rule(data=st.data(), carrier=st.booleans())
    def change_a_carrier(self, data, carrier):
        self.core.carriers[port := data.draw(st.sampled_from(sorted(self.core.carriers)))] = carrier
        self.core.reconcile(port[0], settle=False)

    @rule(key=st.sampled_from(sorted(WHOLE.links)))
    def raise_a_false_alarm(self, key):
        core, tables = self.core, self.core.tables
        tables.down = {key, *core.down}
        for port in (port for network in core.state.networks.values() for port in network.current.ports):
            tables.send_at(port, BROADCAST)
        tables.down = core.down
        core.report_latches(settle=False)

    @rule(switch=SWITCHES)
    def lose_all_rules_and_take_none(self, switch):
        self.core.held[switch].clear()
        self.core.refusing.add(switch)
        self.core.lose_contact(switch, settle=False)
        self.core.away.remove(switch)
        self.core.fail(settle=False)

    @rule(choices=st.lists(st.integers(0, 9), min_size=1, max_size=12))
    def go_on(self, choices):
        for choice in choices:
            self.make_a_move(choice)

    @precondition(lambda self: self.core.writes)
    @rule(gets_through=st.booleans())
    def fail_to_write(self, gets_through):
        self.core.write(fails=True, gets_through=gets_through)

    @with_networks
    @rule(data=st.data())
    def fail(self, data):
        used = self.core.network(self.some(data)).resources
        self.core.fail(data.draw(st.sampled_from(sorted(used, key=str))), settle=False)

    @rule(key=st.sampled_from(sorted(WHOLE.links)), is_unplugged=st.booleans())
    def move_a_cable(self, key, is_unplugged):
        core = self.core
        core.fail(key, settle=False)
        core.cables[key[0], WHOLE.port(*key)] = None if is_unplugged else (key[0], 9)
        core.down.remove(key)
        core.fail(settle=False)

    @rule(switch=SWITCHES, how=st.sampled_from(["away", "slow", "refusing"]))
    def misbehave(self, switch, how):
        getattr(self.core, how).add(switch)
        self.core.fail(settle=False)

    @rule()
    def restore(self):
        core = self.core
        # A real switch is asked again after a refusal. Here it connects again.
        core.lose_contact(*core.refusing, settle=False)
        for troubled in (core.away, core.slow, core.refusing, core.cables):
            troubled.clear()
        core.restore()

    @rule()
    def heal(self):
        core = self.core
        self.deliver_results()
        core.settle()
        intact = {name: n.current for name, n in core.state.networks.items() if self.serves_soundly(n)}
        core.heal()
        for name in intact.keys() & set(core.state.networks):
            old, new = intact[name], core.network(name).current
            assert (new.serving, new.in_use.keeps(old.in_use, old.serving)) == (old.serving, True)
        for network in core.state.networks.values():
            is_explained = network.obstacle or network.name in core.state.vacating or hosts.missing(network)
            assert core.condition(network.name)[0] != "down" or is_explained

    def serves_soundly(self, network):
        state, current = self.core.state, network.current
        at_fault = {fault.part for fault in conditions.damage(state, network, current).faults}
        is_settled = not network.deployments[1:] and not state.ledger.overfull(network.name)
        # A cheaper path, or a new working path for a link on its detour, is made before the old one is left.
        is_settled = is_settled and not (network.provisional or current.detoured or hosts.missing(network))
        return is_settled and at_fault.isdisjoint(current.embedding.parts_on(current.serving))

    def edited(self, shrink):
        self.offered = copy.deepcopy(OFFERED)
        if shrink:
            self.has_shrunk = True
            self.offered["links"][shrink[0]].update(shrink[1])
            self.offered["nodes"][shrink[2]]["cpu"] = 1
        return self.offered

    shrinking = st.none() | st.tuples(
        st.integers(0, len(LINKS) - 1), st.sampled_from([{"bw": 4}, {"sec": 0.5}, {"delay": 9}]), SWITCHES
    )

    @rule(shrink=shrinking, moves=st.integers(0, 3))
    def reload(self, shrink, moves):
        self.carry_on(self.core.ask(events.Reload(load_substrate(self.edited(shrink)))), moves)

    @rule(shrink=shrinking, is_saved=st.booleans())
    def crash(self, shrink, is_saved):
        core = self.core
        self.crashes.update(network.phase for network in core.state.networks.values())
        self.tickets, self.results = [], []
        if is_saved:
            core.save()
        before = core.state
        core.restart(self.edited(shrink), crash=True, settle=False)
        if is_saved:
            assert self.as_stored(core.state) == self.as_stored(before)

    @with_networks
    @rule(
        data=st.data(), wanted=REQUESTS, phase=st.sampled_from(["preparing", "cutting over"]), is_written=st.booleans()
    )
    def crash_amid_an_update(self, data, wanted, phase, is_written):
        name, core = self.some(data), self.core
        core.submit(wanted | {"name": name}, is_update=True)
        for _ in range(20):
            if name in core.state.networks and core.network(name).phase != phase:
                self.make_a_move()
        if is_written and core.writes:
            core.store.write(core.writes[0])
        self.crash(None, is_saved=False)

    @staticmethod
    def as_stored(state):
        return {
            name: (n.created, n.latest.request, n.latest.embedding, n.latest.ids.labels)
            for name, n in state.networks.items()
            if not n.expires
        }

    def come_to_rest(self):
        """Once all works again, every command has its reply and the switches hold just what they should."""
        core = self.core
        self.deliver_results()
        self.restore()
        core.heal()
        core.run(6, healing=True)
        assert all(ticket.is_answered for ticket in self.tickets)
        assert (list(core.state.retired), list(core.state.waits), list(core.state.unsaved)) == ([], [], [])
        for name in core.state.substrate.nodes:
            held = {each.ids for some in core.held[name].values() for each in some}
            assert held == {d.ids for n in core.state.networks.values() for d in n.deployments if name in d.switches}
        for network in core.state.networks.values():
            assert network.phase == "stable" or network.obstacle
            assert not network.repairs or network.next

    # What always holds

    @invariant()
    def the_ledger_and_the_indexes_match_the_networks(self):
        state, booked, used = self.core.state, Counter(), Use()
        for network in state.networks.values():
            most = Counter()
            for deployment in network.booked:
                most |= needs(deployment)
            booked.update(most)
            used = used.plus(use_of(network))
        assert state.usage.get(None, Use()) == used
        for resource in (*WHOLE.nodes, *WHOLE.links):
            assert state.ledger.used(resource) == pytest.approx(booked[resource], abs=1e-4)
            assert set(state.users_of([resource])) == {
                n.name for n in state.networks.values() if resource in n.resources
            }
        assert self.has_shrunk or not any(map(state.ledger.overfull, state.networks))

    @invariant()
    def every_embedding_passes_the_checker(self):
        for network in () if self.has_shrunk else self.core.state.networks.values():
            for deployment in network.deployments:
                given_up = [route.between for route in deployment.embedding.links if not route.detour]
                request, embedding = waiving(deployment.request, given_up, WHOLE), deployment.embedding
                # The revenue is still that of the whole request.
                wrong = {each for each in violations(WHOLE, request, embedding) if "revenue" not in each}
                # Only for traffic that has nowhere else to go do the sides meet, and the network says so.
                told = {fault.cause for fault in network.misfits.get(deployment.ids.network, ())}
                assert not told.isdisjoint(wrong) or not wrong
                assert [each for each in wrong - told if " carries " not in each] == []

    @invariant()
    def an_active_network_has_its_attached_hosts(self):
        core = self.core
        for network in core.state.networks.values() if not any(core.sent.values()) and not core.away else ():
            for port in network.attached_ports(network.current) if core.condition(network.name)[0] == "active" else ():
                assert core.carriers.get((port.switch, port.name)) or core.down

    @invariant()
    def no_packet_reaches_another_tenant(self):
        """Even if every dead switch came back this instant, with the rules that it had."""
        core = self.core
        for switch, held in core.held.items():
            for deployment in (each for some in held.values() for each in some):
                for port in deployment.ports_at.get(switch, ()):
                    for bucket in (0, 1):
                        assert {to[0] for to in core.tables.send_at(port, BROADCAST, bucket).delivered} <= {
                            deployment.uid
                        }

    @invariant()
    def a_network_that_is_not_down_carries_its_packets_over_what_is_up(self):
        core, state = self.core, self.core.state
        for network in state.networks.values():
            deployment = network.current
            is_confirmed = not conditions.unconfirmed(state, network.uid, network.switches)
            # What a vanished switch hides from the controller, it cannot be blamed for.
            is_known = core.down & deployment.embedding.resources <= state.outage.down.keys()
            if not is_confirmed or not is_known or state.unreviewed or core.condition(network.name)[0] == "down":
                continue
            if not (state.outage.down.keys() - core.down).isdisjoint(deployment.switches):
                continue
            virtual = nx.Graph([each.between for each in deployment.request.links])
            virtual.add_nodes_from(deployment.request.nodes)
            places = deployment.embedding.nodes
            serving = [port for port in deployment.ports if port.switch == places[port.node].on(deployment.serving)]
            for port in serving:
                walk = core.tables.send_at(port, BROADCAST)
                others = [p for p in serving if p is not port and nx.has_path(virtual, p.node, port.node)]
                assert sorted(walk.delivered) == sorted((deployment.uid, p.host.name, p.side) for p in others)
                assert core.down.isdisjoint(tuple(sorted(crossed)) for crossed in walk.hops)
                assert any(core.sent.values()) or not any(b in core.left_out[a][network.uid] for a, b in walk.hops)

    @invariant()
    def no_link_is_verified_that_leads_elsewhere(self):
        state = self.core.state
        for switch, port in self.core.cables:
            key = WHOLE.links_at[switch][port]
            assert not (state.health.wiring.is_verified(key) and state.health.wiring.checks[key].is_done)


def test_life():
    Life.TestCase.settings = settings(max_examples=40, stateful_step_count=40)
    Life.TestCase().runTest()
    assert Life.crashes.keys() == {"stable", "preparing", "cutting over"}, "a phase saw no crash"
