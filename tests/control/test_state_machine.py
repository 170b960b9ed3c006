"""Admissions, updates, deletions, drains, faults, edits and restarts in any order, over the real core and store."""

import contextlib
import copy
import tempfile
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from secvne_ctl import Rejected
from secvne_ctl.control.admission import NameTaken
from secvne_ctl.control.networks import NoBackup
from secvne_ctl.dataplane import identifiers
from secvne_ctl.model import priced, violations
from tests.support import strategies
from tests.support.core import Core
from tests.support.specs import substrate
from tests.support.traffic import BROADCAST

LINKS = ["p-q", "q-r", "r-s", "s-t", "t-u", "p-u", "p-s", "q-t", "r-u", "p-r"]
OFFERED = substrate(
    {ends: {"bw": 25, "sec": 1 + index % 2} for index, ends in enumerate(LINKS)},
    **{name: {"cloud": cloud} for name, cloud in zip("pqrstu", ["one", "two", "three"] * 2, strict=True)},
)
SWITCHES = st.sampled_from("pqrstu")
with_networks = precondition(lambda self: self.core.networks.all())


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.exits = contextlib.ExitStack()
        # So few that a label which was given back too early soon reaches another tenant.
        self.exits.enter_context(pytest.MonkeyPatch.context()).setattr(identifiers, "LABELS", range(1, 6))
        self.offered, self.away = OFFERED, set()
        self.core = Core(OFFERED, self.exits.enter_context(tempfile.TemporaryDirectory()))

    def teardown(self):
        self.core.store.close()
        self.exits.close()

    def some(self, data):
        return data.draw(st.sampled_from([network.name for network in self.core.networks.all()]))

    @initialize(wanted=st.lists(strategies.requests(demanding=False), min_size=2, max_size=2))
    def begin(self, wanted):
        for name, each in zip("ab", wanted, strict=True):
            self.admit(name, each)

    @rule(name=st.sampled_from("abcd"), wanted=strategies.requests(demanding=False))
    def admit(self, name, wanted):
        with contextlib.suppress(Rejected, NameTaken):
            known = {network.name for network in self.core.networks.all()}
            embedding = self.core.admit(wanted | {"name": name}).deployment.embedding
            assert name in known or embedding.resources.isdisjoint(self.core.networks.closed)

    @with_networks
    @rule(data=st.data(), wanted=strategies.requests(demanding=False))
    def update(self, data, wanted):
        before = self.core.deployment(name := self.some(data))
        try:
            self.core.update(wanted | {"name": name})
        except Rejected:
            assert self.core.deployment(name) is before

    @rule(switch=SWITCHES, ending=st.booleans())
    def drain(self, switch, ending):
        self.core.networks.drain([switch], ending)

    @with_networks
    @rule(data=st.data())
    def delete(self, data):
        self.core.networks.delete(self.some(data))

    @with_networks
    @rule(data=st.data())
    def fail_over(self, data):
        with contextlib.suppress(NoBackup):
            self.core.networks.fail_over(self.some(data))

    @with_networks
    @rule(data=st.data(), heal=st.booleans())
    def fail(self, data, heal):
        used = self.core.deployment(self.some(data)).embedding.resources
        self.core.fail(data.draw(st.sampled_from(sorted(used, key=str))))
        if heal:
            self.heal()

    @rule(switch=SWITCHES)
    def lose_contact(self, switch):
        self.away.add(switch)

    @rule()
    def restore(self):
        self.away.clear()
        self.core.restore()

    @rule()
    def heal(self):
        before = {network.name: network for network in self.core.networks.all()}
        intact = {name for name, network in before.items() if self.serves_soundly(network)}
        self.core.heal()
        for name in intact:
            old, new = before[name].deployment, self.core.deployment(name)
            assert new.serving is old.serving
            for part in old.embedding.parts_on(old.serving):
                assert new.embedding.places.get(part) == old.embedding.places.get(part)
                assert new.embedding.routes.get(part) == old.embedding.routes.get(part)
        for network in self.core.networks.all():
            assert not self.core.networks.damage(network) or network.obstacle or network.history[-1].kind != "down"

    def serves_soundly(self, network):
        serving = network.deployment.embedding.parts_on(network.deployment.serving)
        return serving.isdisjoint(fault.part for fault in self.core.networks.damage(network).faults)

    @rule(shrink=st.none() | st.tuples(st.integers(0, len(LINKS) - 1), SWITCHES), running=st.booleans())
    def restart_or_reload(self, shrink, running):
        def stored():
            networks = self.core.networks.all()
            return [(n.name, n.created, n.deployment.embedding, n.deployment.ids.labels) for n in networks]

        before, serving = stored(), [network.deployment.serving for network in self.core.networks.all()]
        self.offered = copy.deepcopy(OFFERED)
        if shrink:
            self.offered["links"][shrink[0]]["bw"] = 4
            self.offered["nodes"][shrink[1]]["cpu"] = 1
        (self.core.reload if running else self.core.restart)(self.offered)
        assert stored() == before
        assert [network.deployment.serving for network in self.core.networks.all()] == serving

    @invariant()
    def the_ledger_matches_the_networks(self):
        cpu, bw = Counter(), Counter()
        for deployment in (network.deployment for network in self.core.networks.all()):
            for name, at in deployment.embedding.nodes.items():
                cpu.update(dict.fromkeys(at.switches, deployment.request.nodes[name].cpu))
            for path in deployment.embedding.paths():
                bw.update(dict.fromkeys(path.hops, path.bw))
        for booked, expected in zip(self.core.networks.use(), (cpu, bw), strict=True):
            assert booked == pytest.approx({resource: expected[resource] for resource in booked})

    @invariant()
    def every_embedding_passes_the_checker(self):
        """One after another in what those before have left, but for those that say that they have lost their room."""
        left = self.core.substrate
        for network in self.core.networks.all():
            request, embedding = network.deployment.request, network.deployment.embedding
            if "no longer has room" in str(self.core.condition(network.name)):
                continue
            assert embedding.objective == priced(left, request, embedding.nodes, embedding.links, None).objective
            assert violations(left, request, embedding) == []
            nodes, links = dict(left.nodes), dict(left.links)
            for part, switch in embedding.places.items():
                nodes[switch] = replace(nodes[switch], cpu=nodes[switch].cpu - request.nodes[part.of].cpu)
            for path in embedding.paths():
                links.update({key: replace(links[key], bw=links[key].bw - path.bw) for key in path.hops})
            left = replace(left, nodes=nodes, links=links)

    @invariant()
    def no_packet_reaches_another_tenant(self):
        """Even if every dead switch came back this instant, with the rules that it had."""
        fabric = self.core.fabric
        fabric.unreachable = self.away | self.core.down
        fabric.reconcile()
        for switch, held in fabric.held.items():
            for uid, port in ((each.uid, port) for each in held for port in each.ports if port.switch == switch):
                for bucket in (0, 1):
                    assert {to[0] for to in fabric.switches.send_at(port, BROADCAST, bucket).delivered} <= {uid}

    @invariant()
    def a_network_that_is_not_down_carries_its_packets_over_what_is_up(self):
        fabric, down = self.core.fabric, self.core.networks.outage.down
        for network in self.core.networks.all():
            deployment = network.deployment
            current = all(deployment in fabric.held[switch] for switch in deployment.switches - down.keys())
            if self.core.condition(network.name)[0] == "down" or not current or fabric.unreachable - self.core.down:
                continue
            virtual = nx.Graph([each.between for each in deployment.request.links])
            virtual.add_nodes_from(deployment.request.nodes)
            serving = [
                p for p in deployment.ports if p.switch == deployment.embedding.nodes[p.node].on(deployment.serving)
            ]
            for port in serving:
                walk = fabric.switches.send_at(port, BROADCAST)
                others = [p for p in serving if p is not port and nx.has_path(virtual, p.node, port.node)]
                assert sorted(walk.delivered) == sorted((deployment.uid, p.host.name, p.side) for p in others)
                assert down.keys().isdisjoint(tuple(sorted(crossed)) for crossed in walk.hops)


TestLife = Life.TestCase
TestLife.settings = settings(max_examples=30, stateful_step_count=25)
