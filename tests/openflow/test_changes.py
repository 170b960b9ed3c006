"""The steps from one set of entries to another, and the entries' bytes."""

import asyncio
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from secvne_ctl import load_request, load_substrate
from secvne_ctl.control.effects import Goal
from secvne_ctl.control.pacer import Pacer
from secvne_ctl.dataplane.pipeline import Table
from secvne_ctl.openflow import entries
from secvne_ctl.openflow.changes import BUNDLE_ENTRIES, changes
from secvne_ctl.openflow.compiler import PAGE_FLOWS, Compiler
from secvne_ctl.openflow.readback import pages_of
from tests.support.embeddings import by_hand
from tests.support.specs import pair, port_ranges, substrate
from tests.support.walk import Switches


@pytest.fixture(scope="module")
def large():
    """A deployment with a large ACL, and its entries at switch p."""
    switches, wanted = (
        Switches(load_substrate(substrate({"p-q": {}}))),
        load_request(pair("t") | {"acl": port_ranges(40)}),
    )
    switches.deploy(wanted, by_hand(switches.substrate, wanted, {"a": "p", "b": "q"}, ["p q"]))
    deployment = switches.deployments["t"]
    return deployment, compile_with(Compiler("p"), deployment, {deployment.ports[0].name: 1})


def compile_with(compiler, deployment, ports):
    return asyncio.run(Pacer().run(compiler.entries("t", Goal(1, "t", (deployment,), {"q": 9}), ports)))


def test_a_failover_or_a_host_that_arrives_does_not_compile_the_acl_again(large, monkeypatch):
    deployment, whole = large
    compile_with(compiler := Compiler("p"), deployment.but(admits=False, failovers=3), {})
    monkeypatch.setattr("secvne_ctl.dataplane.compiler.filter_rules", None)
    assert compile_with(compiler, deployment, {deployment.ports[0].name: 1}) == whole


def is_ingress(key):
    return key[:2] == bytes([entries.FLOW, Table.INGRESS])


@pytest.mark.parametrize("is_removal", [False, True])
def test_a_large_network_comes_and_goes_in_small_steps_and_is_reachable_only_when_whole(large, is_removal):
    _, whole = large
    held, wanted = (dict(whole), {}) if is_removal else ({}, whole)
    for change in filter(None, changes(dict(held), wanted, has_hosts=True)):
        assert len(change) <= BUNDLE_ENTRIES
        held.update(change.writes)
        for key, _ in change.deletions:
            del held[key]
        assert held == whole or not any(map(is_ingress, held))
    assert held == wanted


def test_every_flow_is_on_a_page_that_is_asked_for_and_no_page_is_long(large):
    deployment, whole = large
    sizes = Counter(entries.cookie_of(value) for key, value in whole.items() if key[0] == entries.FLOW)
    assert sizes.keys() <= dict(pages_of(deployment, "p")).keys()
    assert max(sizes.values()) < 2 * PAGE_FLOWS


@given(st.sampled_from([1, 7, 10]), st.binary(max_size=120))
def test_a_garbled_list_of_rules_is_unreadable_and_nothing_worse(kind, body):
    try:
        listed = list(entries.listed_in(bytes(8) + kind.to_bytes(2) + bytes(6) + body))
    except entries.Unreadable:
        return
    assert len(listed) <= len(body) // 8


def test_bulk_tasks_together_get_one_piece_in_each_round_of_the_loop():
    async def main():
        pacer, done, most = Pacer(), [], 0

        async def bulk():
            await pacer.pause()
            done.append(True)

        tasks = [asyncio.create_task(bulk()) for _ in range(50)]
        while not all(task.done() for task in tasks):
            before = len(done)
            await asyncio.sleep(0)
            most = max(most, len(done) - before)
        return most

    assert asyncio.run(main()) == 1
