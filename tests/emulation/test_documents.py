"""What the emulation takes from a controller's substrate, and what it refuses."""

import pytest

from secvne_ctl.emulation.documents import as_file, layout_of
from secvne_ctl.machine.system import MachineError


def document(dpid="0x2a", **fields):
    link = {"between": ["b", "a"], "bw": 10, "sec": 5, "delay": 0, "ports": [1, 2], "tunnel": "plain"} | fields
    nodes = {"a": {"cloud": "c", "dpid": dpid}, "b": {"cloud": "c", "dpid": "0x1"}}
    return {"clouds": {"c": {}}, "nodes": nodes, "links": [link], "tunnels": {"mac": 1.2, "encrypted": 5}}


@pytest.mark.parametrize(("there", "built"), [("plain", "encrypted"), ("mac", "encrypted"), ("external", "plain")])
def test_the_class_to_build_follows_from_sec_and_not_from_the_tunnel_that_is_there(there, built):
    layout = layout_of(as_file(document(tunnel=there)))
    link = layout.links["a", "b"]
    assert (link.tunnel_class, link.ports, layout.switches["a"].dpid) == (built, (2, 1), 42)


@pytest.mark.parametrize(
    "bad",
    [
        {},
        document() | {"nodes": []},
        document() | {"links": [None]},
        document(dpid="2a; reboot"),
        document(dpid="0x1"),
        document(ports=[1, "2 -- del-br a"]),
        document(bw="10\nqdisc delete dev lo root"),
        document(bw=float("nan")),
        document(delay=-1),
        document(between=["a", "nowhere"]),
    ],
)
def test_a_malformed_document_is_refused(bad):
    with pytest.raises(MachineError, match="the controller's substrate is"):
        layout_of(as_file(bad))
