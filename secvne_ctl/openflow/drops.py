"""Reads what a switch has dropped of a network's frames. `dataplane/drops.py` has the flows that count them."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from secvne_ctl.control.pacer import Pacer, pieces
from secvne_ctl.dataplane import Deployment
from secvne_ctl.dataplane.drops import HOSTS, RULES, total_counted
from secvne_ctl.dataplane.pipeline import Drop, Table, cookie
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.compiler import PAGE_FLOWS, Pages
from secvne_ctl.openflow.entries import FLOW_BYTES, Counted, Unreadable, counted_in
from secvne_ctl.openflow.session import Session


class Details(NamedTuple):
    forged_by_port: Counter[int]
    denied_by_rule: Counter[int]


class DropReader:
    """It asks only for the pages of the counters, as bulk. Its methods raise SessionLost and Unreadable."""

    def __init__(self, switch: str, session: Session, pacer: Pacer) -> None:
        self._switch = switch
        self._session = session
        self._pacer = pacer

    async def totals(self, deployments: Iterable[Deployment]) -> dict[int, Counter[Drop]]:
        """By the number of each network that has dropped anything here."""
        pages = (cookie(each.ids.network, Pages.of(each, self._switch).totals) for each in deployments)
        totals: dict[int, Counter[Drop]] = {}
        for flow in await self._read(pages, len(Drop)):
            if why := total_counted(flow.table, flow.priority):
                totals.setdefault(flow.network, Counter())[why] = flow.packets
        return totals

    async def details(self, deployment: Deployment) -> Details:
        pages = (cookie(deployment.ids.network, page) for page in Pages.of(deployment, self._switch).details)
        details = Details(Counter(), Counter())
        for flow in await self._read(pages, PAGE_FLOWS):
            if flow.table == Table.DROPPED and flow.priority == HOSTS:
                details.forged_by_port[flow.in_port] = flow.packets
            elif flow.table == Table.DROPPED:
                details.denied_by_rule[flow.priority - RULES] = flow.packets
        return details

    async def _read(self, cookies: Iterable[int], flows_each: int) -> list[Counted]:
        found: list[Counted] = []
        for piece in pieces(cookies, 64):
            inbox = self._session.inbox()
            requests = (messages.list_flows(inbox.xid, each, messages.EXACTLY) for each in piece)
            await self._session.transfer((request, flows_each * FLOW_BYTES) for request in requests)
            if refusal := inbox.refusal:
                raise Unreadable(f"it will not list its counters: {refusal}")
            for reply in inbox.replies:
                found += counted_in(reply)
                await self._pacer.pause()
        return found
