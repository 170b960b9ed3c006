"""The rules that count the frames which a network drops.

A host may send on both sides, and only the gate knows which of them serves. So a flow that refuses a frame does not
drop it. It notes the reason and sends the frame to the gate, and what is then still valid for a side is counted.
"""

from collections.abc import Iterator

from secvne_ctl.dataplane.pipeline import FORGED, Drop, Table, metadata
from secvne_ctl.dataplane.rules import Flow, Match, match
from secvne_ctl.model import Request, Side

# A counter is known by its table and its priority. These are the priorities for Drop 0, for ACL rule 0, and for a host.
TOTALS, RULES, HOSTS = 20, 2, 1
_UNKNOWN = 1


def refusal(
    table: Table, priority: int, frames: Match, network: int, why: Drop, rule: int = 0, on: tuple[Side, ...] = ()
) -> Flow:
    """Has these frames counted and dropped. `rule` is the ACL's, and `on` has the sides of a host's port."""
    return Flow(table, priority, frames, write_metadata=metadata(network, rule, on, drop=why), goto=Table.GATE)


def counting_rules(request: Request, network: int, node: str) -> Iterator[Flow]:
    """For a switch whose node has hosts."""
    for why in Drop:
        if why is Drop.UNKNOWN_DESTINATION:
            yield Flow(Table.FORWARD, _UNKNOWN, match(metadata=metadata(network)))
        elif why is not Drop.NONE:
            details = Table.DROPPED if why in FORGED or why is Drop.ACL else None
            yield Flow(Table.FORWARD, TOTALS + why, match(metadata=metadata(network, drop=why)), goto=details)
    for index in denying_rules(request, node):
        yield Flow(Table.DROPPED, RULES + index, match(metadata=metadata(network, index, drop=Drop.ACL)))


def host_counter(network: int, port: int) -> Flow:
    return Flow(Table.DROPPED, HOSTS, match(metadata=metadata(network), in_port=port))


def denying_rules(request: Request, node: str) -> list[int]:
    """The indexes of the ACL's rules that can deny what a host of this node sends."""
    rules = ((index, rule.source) for index, rule in enumerate(request.acl) if not rule.allow)
    return [index for index, source in rules if not isinstance(source, str) or request.node_of[source] == node]


def total_counted(table: int, priority: int) -> Drop | None:
    """The reason whose total the flow in this place counts, if it counts one."""
    if table == Table.FORWARD and priority == _UNKNOWN:
        return Drop.UNKNOWN_DESTINATION
    return Drop(priority - TOTALS) if table == Table.FORWARD and 0 < priority - TOTALS < len(Drop) else None
