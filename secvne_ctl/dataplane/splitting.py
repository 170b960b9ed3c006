"""The rules that spread a link's connections over its paths, and hold each path to what is reserved on it."""

from collections.abc import Iterator, Sequence

from secvne_ctl.dataplane.legs import Leg
from secvne_ctl.dataplane.meters import meter
from secvne_ctl.dataplane.pipeline import HASH_SLOTS, Table, group_id, path_meter_id
from secvne_ctl.dataplane.rules import Bucket, Flow, Group, GroupType, Resubmit, Rule, SetRegister, match

_NORMAL = 10


def split_rules(number: int, legs: Sequence[Leg]) -> Iterator[Rule]:
    """For one side of the link with this number. Frames enter by that side's first group."""
    side, buckets = legs[0].side, []
    used = [(leg, count) for leg, count in zip(legs, slots([leg.bw for leg in legs]), strict=True) if count]
    for index, (leg, count) in enumerate(used):
        # In OpenFlow 1.3 only a flow can have a meter, so each bucket calls one.
        yield (limit := meter(path_meter_id(number, side, index), leg.bw))
        yield Flow(Table.PATH, _NORMAL, match(reg0=limit.id), limit.id, leg.leaving())
        actions = SetRegister(limit.id), Resubmit(Table.PATH)
        # Open vSwitch uses only as many slots as give its lightest bucket one, and rounds all weights to those.
        weights = (1, count - 1) if index == 0 else (count,)
        buckets += [Bucket(actions, weight) for weight in weights if weight]
    yield Group(group_id(number, side, 0), GroupType.SELECT, tuple(buckets))


def slots(bandwidths: Sequence[float]) -> list[int]:
    """How many of the hash's values each path gets. That is less than one away from its exact share."""
    exact = [HASH_SLOTS * bw / sum(bandwidths) for bw in bandwidths]
    counts = [int(share) for share in exact]
    by_remainder = sorted(range(len(exact)), key=lambda path: counts[path] - exact[path])
    for path in by_remainder[: HASH_SLOTS - sum(counts)]:
        counts[path] += 1
    return counts
