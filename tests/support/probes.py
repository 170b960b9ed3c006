"""What the switches of a simulated core answer to failure detection."""

from secvne_ctl.control.probes import Probed


def answer(core, probe):
    core.send(Probed([key for _, key in probe.ends if key in core.down]))
