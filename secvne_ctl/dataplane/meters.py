"""The meter that holds traffic to a bandwidth."""

import math

from secvne_ctl.dataplane.rules import Meter

# A meter drops where a link would queue. TCP needs this much slack to ride out its pauses after a loss.
BURST_SECONDS = 0.25
MIN_BURST_KBIT = 120

_MAX_METER_FIELD = 2**32 - 1


def meter(number: int, bw: float) -> Meter:
    kbps = min(math.ceil(round(bw * 1000, 3)), _MAX_METER_FIELD)
    return Meter(number, kbps, max(round(kbps * BURST_SECONDS), MIN_BURST_KBIT))
