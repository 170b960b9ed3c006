"""The learning switch's rarer cases. tests/e2e/test_ryu_apps.py runs it on Open vSwitch."""

import json
from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.ryu.simple_switch_13 import SimpleSwitch13
from tests.support.specs import mac
from tests.support.traffic import BROADCAST


def frame(source, destination, kind="0800"):
    return bytes.fromhex((destination + source + kind).replace(":", ""))


def receive(app, port, data, buffer_id=ofp.OFP_NO_BUFFER):
    sent = []
    switch = SimpleNamespace(id=12, send_msg=sent.append)
    message = SimpleNamespace(datapath=switch, match={"in_port": port}, data=data, buffer_id=buffer_id)
    app._packet_in_handler(SimpleNamespace(msg=message))
    return sent


@pytest.mark.parametrize("data", [b"", frame(mac(1), BROADCAST)[:13], frame(mac(1), "01:80:c2:00:00:0e", "88cc")])
def test_runts_and_lldp_go_nowhere(data):
    assert receive(SimpleSwitch13(), 1, data) == []


def test_a_forged_source_does_not_capture_broadcasts():
    receive(app := SimpleSwitch13(), 1, frame(BROADCAST, mac(2)))
    [out] = receive(app, 2, frame(mac(2), BROADCAST))
    assert out.actions[0].port == ofp.OFPP_FLOOD


def test_a_frame_that_the_switch_has_kept_is_sent_on_once():
    receive(app := SimpleSwitch13(), 1, frame(mac(1), BROADCAST))
    flow, out = receive(app, 2, frame(mac(2), mac(1)), buffer_id=7)
    assert (flow.buffer_id, out.buffer_id, out.data, out.actions[0].port) == (ofp.OFP_NO_BUFFER, 7, None, 1)


@pytest.mark.parametrize("key", [12, "0000000000000012"])
def test_a_switchs_table_is_found_by_its_number_and_by_its_sixteen_digits(key):
    receive(app := SimpleSwitch13(), 1, frame(mac(1), BROADCAST))
    tables = app.mac_to_port
    assert (key in tables, "0000000000000013" in tables) == (True, False)
    assert tables[key] == tables.get(key) == tables.setdefault(key, {}) == {mac(1): 1}
    assert json.loads(json.dumps(tables)) == {"12": {mac(1): 1}}
