"""Reads the controller's substrate from its document."""

from secvne_ctl.client import Json
from secvne_ctl.emulation.layout import Layout
from secvne_ctl.machine.system import MachineError
from secvne_ctl.model import TunnelClass
from secvne_ctl.spec import SpecError, load_substrate


def as_file(document: Json) -> Json:
    """What the controller's file says, without the use and the health that change all the time."""
    try:
        return {
            "clouds": {name: {} for name in document["clouds"]},
            "nodes": {
                name: {"cloud": switch["cloud"], "cpu": 0, "dpid": int(switch["dpid"], 16)}
                for name, switch in document["nodes"].items()
            },
            "links": [_link(link) for link in document["links"]],
            "tunnels": document["tunnels"],
        }
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise MachineError(f"the controller's substrate is malformed: {error!r}") from None


def layout_of(file: Json) -> Layout:
    """What comes over a socket is validated again before root acts on it."""
    try:
        return Layout.of(load_substrate(file))
    except SpecError as error:
        raise MachineError(f"the controller's substrate is not valid: {error}") from None


def _link(link: Json) -> Json:
    # Any other `tunnel` is the class that is there now, and not the one that is wanted.
    tunnel = link["tunnel"] if link["tunnel"] == TunnelClass.EXTERNAL else None
    return {name: link[name] for name in ("between", "bw", "sec", "delay", "ports")} | {"tunnel": tunnel}
