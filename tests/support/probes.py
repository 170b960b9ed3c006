"""What the switches of a simulated core answer to failure detection."""

from secvne_ctl.control.probes import Probed
from secvne_ctl.control.readings import Reading


def answer(core, probe):
    """At once. The counters of a link move with the clock, unless it is down."""
    if core.state.switch(probe.switch).connected:
        counts = {key: 0 if key in core.down else round(core.seconds * 1000) for key in probe.ports}
        now = core.seconds
        readings = {key: [Reading(now, now, n, n, 0, poll.probes) for poll in probe.polls] for key, n in counts.items()}
        core.send(Probed(probe, readings))
