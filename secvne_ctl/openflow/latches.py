"""Reads from a switch's flows which path each link with a detour takes. `dataplane/detours.py` says how they get so."""

from collections.abc import Iterator

from secvne_ctl.control.effects import Goal
from secvne_ctl.control.events import SwitchoverFound
from secvne_ctl.dataplane.pipeline import SWITCHOVER_COUNTS, Table, latch_cookie, network_in
from secvne_ctl.dataplane.rules import Flow, match
from secvne_ctl.openflow.entries import COOKIE_SIZE, FLOW, FLOW_KEY, Entries, cookie_of, flow_key

_TABLE = bytes([FLOW, Table.FIRST_PATH])


def take_latches(goal: Goal, found: Entries) -> Iterator[SwitchoverFound]:
    """What a network's entries show beyond its goal. Its latches are taken out of `found`, since they are no drift."""
    links = {
        flow_key(_empty(each.ids.links[link]))[FLOW_KEY.size :]: (each, link)
        for each in goal.deployments
        for link in each.paired
    }
    for key in [key for key in found if key.startswith(_TABLE) and key[FLOW_KEY.size :] in links] if links else ():
        deployment, link = links[key[FLOW_KEY.size :]]
        network, number = deployment.ids.network, deployment.ids.links[link]
        shown = FLOW_KEY.unpack_from(key)[2] // 2
        ahead = (shown - deployment.switchovers_of(link)) % SWITCHOVER_COUNTS
        count = deployment.switchovers_of(link) + ahead
        if ahead > SWITCHOVER_COUNTS // 2:
            continue
        if is_latch(key, found[key]) and cookie_of(found[key]) == latch_cookie(network, number, count):
            del found[key]
            yield SwitchoverFound(goal.name, network, link, count, is_latched=True)
        elif ahead:
            yield SwitchoverFound(goal.name, network, link, count, is_latched=False)


def is_latch(key: bytes, value: bytes) -> bool:
    """Whether an entry has the form of one, for whatever link."""
    is_ours = key.startswith(_TABLE) and network_in(cookie_of(value)) is not None
    return is_ours and FLOW_KEY.unpack_from(key)[2] % 2 == 1 and len(value) == COOKIE_SIZE


def _empty(number: int) -> Flow:
    return Flow(Table.FIRST_PATH, 0, match(reg0=number))
