"""Apps that were written for Ryu, beside ours and alone, and the flags that their users are used to."""

import contextlib
import json
import re

import pytest
import requests

from secvne_ctl.store.tenants import Tenants
from tests.support import namespaces
from tests.support.processes import BIN, Controller, Lab, Program, run, wait_for
from tests.support.specs import link, mac, node, pair, request, substrate
from tests.support.traffic import pings

APP = """
import json

import ryu.exception
from ryu import cfg
from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base import app_manager
from ryu.controller import dpset, ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.lib.packet import ethernet
from ryu.ofproto import ofproto_v1_3
from ryu.topology.api import get_switch


class Marker(app_manager.RyuApp):
    OFP_VERSIONS = [ofproto_v1_3.OFP_VERSION]
    _CONTEXTS = {"wsgi": WSGIApplication, "dpset": dpset.DPSet}

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        assert not hub.Event().wait(0.01)
        kwargs["wsgi"].register(Counter, kwargs["dpset"])

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def mark(self, event):
        switch = event.msg.datapath
        switch.send_msg(switch.ofproto_parser.OFPFlowMod(switch, cookie=cfg.CONF.cookie, priority=0))
        switch.send_msg(switch.ofproto_parser.OFPGroupMod(switch, group_id=1))


class Counter(ControllerBase):
    @route("count", "/count/{what}", methods=["GET"])
    def count(self, req, what):
        return Response(content_type="application/json", body=json.dumps({what: len(self.data.get_all())}))
"""
STUCK = """
import threading
from pathlib import Path

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls, set_ev_handler
from ryu.lib import hub

EVENTS = [ofp_event.EventOFPStateChange, ofp_event.EventOFPPortStatus, ofp_event.EventOFPEchoReply]


class Stuck(app_manager.RyuApp):
    def start(self):
        super().start()
        app_manager.lookup_service_brick("ofp_event").register_handler(ofp_event.EventOFPPortStatus, self.never_return)

    @set_ev_cls(EVENTS)
    def await_file(self, event):
        while not Path("go").exists():
            hub.sleep(0.05)

    @set_ev_handler(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def never_return(self, event):
        threading.Event().wait()

    def close(self):
        threading.Event().wait()
"""
TUTORIAL = """
from ryu.app import simple_switch_13
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls


class Firewall(simple_switch_13.SimpleSwitch13):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_features_handler(self, ev):
        super().switch_features_handler(ev)
        switch = ev.msg.datapath
        self.add_flow(switch, 100, switch.ofproto_parser.OFPMatch(eth_type=0x800, ipv4_dst="10.9.0.3"), [])

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _packet_in_handler(self, ev):
        super()._packet_in_handler(ev)
        self.logger.info("known: %s", self.mac_to_port[ev.msg.datapath.id])
"""
QUEUES = """
from ryu import cfg
from ryu.base import app_manager
from ryu.lib.ovs.bridge import OVSBridge


class Queues(app_manager.RyuApp):
    def start(self):
        bridge = OVSBridge(cfg.CONF, 9, "tcp:127.0.0.1:6640")
        bridge.init()
        bridge.set_qos("plain1", max_rate="9000000", queues=[{"max-rate": "5000000"}])
"""
STP = """
from ryu.base import app_manager
from ryu.controller.handler import set_ev_cls
from ryu.lib import stplib


class Tree(app_manager.RyuApp):
    _CONTEXTS = {"stplib": stplib.Stp}

    def __init__(self, *args, stplib, **kwargs):
        super().__init__(*args, **kwargs)
        stplib.set_config({9: {"bridge": {"fwd_delay": 0.25}}})

    @set_ev_cls(stplib.EventPortStateChange)
    def port_changed(self, ev):
        self.logger.info("port %d is in state %d", ev.port_no, ev.port_state)
"""
FLAGS = 'from ryu import cfg\ncfg.CONF.register_cli_opts([cfg.IntOpt("cookie", default=1)])\n'


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("apps")
    (home / "marker.py").write_text(APP)
    (home / "stuck.py").write_text(STUCK)
    (home / "tutorial.py").write_text(TUTORIAL)
    (home / "stp.py").write_text(STP)
    (home / "queues.py").write_text(QUEUES)
    (home / "flags.py").write_text(FLAGS)
    (home / "line.json").write_text(json.dumps(substrate({"p-q": {}, "q-r": {}, "r-s": {}})))
    (home / "ryu.conf").write_text("[DEFAULT]\nsubstrate = line.json\ncookie = 119\nwsapi_port = 1\n")
    (home / "token").write_text(Tenants(str(home)).create_token("ops", admin=True))
    return home


@pytest.fixture(scope="module")
def lab(sandbox, home):
    with Lab("--topology", home / "line.json", "--no-cli", "--token-file", home / "token") as lab:
        yield lab


def test_an_app_runs_beside_ours_and_keeps_its_rules(lab, home):
    flags = ("--user-flags", "flags.py", "--config-file", "ryu.conf", "--wsapi-port", 8080, "--state", home)
    with Controller("marker.py", *flags, "--pid-file", "pid", "--log-file", "log", cwd=home) as controller:
        assert controller.call("GET", "/count/switches").status_code == 401
        tenant = controller.seen_with(Tenants(str(home)).create_token("acme", admin=False))
        assert tenant.call("GET", "/count/switches").status_code == 403
        controller.token = (home / "token").read_text()
        wait_for(lambda: controller.get("/count/switches") == {"switches": 4} and controller.get("/v1/audit")["ok"])
        controller.post(pair("t", "p", "q"))
        namespaces.plugged_in(controller, "t")
        assert pings("t.h1", "10.0.0.2")
        lab.ofctl("add-flow", "p", "cookie=0x5ec0000000000063,priority=9,actions=drop")
        controller.delete("t")
        wait_for(lambda: lab.rules("p") == ["cookie=0x77, priority=0 actions=drop", "group_id=1,type=all"])
        assert (home / "pid").read_text() == f"{controller.process.pid}\n"
    assert ("switch p connected" in (home / "log").read_text(), (home / "pid").exists()) == (True, False)
    assert "Traceback" not in controller.output


def test_a_stuck_app_is_named_and_stops_neither_switches_nor_failover_nor_the_end(lab, home):
    # A switch whose thread waits for the app is dropped within three seconds.
    (home / "echoes.conf").write_text("[DEFAULT]\necho_request_interval = 0.02\nmaximum_unreplied_echo_requests = 100")
    with Controller("stuck.py", "--substrate", "line.json", "--config-file", "echoes.conf", cwd=home) as controller:
        wait_for(lambda: not controller.unwell())
        controller.post(request("t", link("a", "b"), a=node(1, at="p", avail=1), b=node(2, at="q", avail=1)))
        namespaces.plugged_in(controller, "t")
        wait_for(
            lambda: "app Stuck is stuck: await_file has not returned from EventOFPStateChange" in controller.output
        )
        lab.fault("cut", "p", "q")
        wait_for(lambda: controller.network("t")["serving"] == "backup")
        assert pings("t.h1", "10.0.0.2")
        lab.fault("restore")
        controller.delete("t")
        (home / "go").touch()
        wait_for(lambda: "app Stuck has recovered" in controller.output)
        wait_for(lambda: "is stuck: never_return has not returned from EventOFPPortStatus" in controller.output)
        assert controller.stop() == 0
    assert not re.search("disconnected|has lost|Traceback", controller.output)


def test_an_app_runs_alone_by_its_module(lab, home):
    command = (
        BIN / "ryu-manager",
        "--cookie",
        5,
        "--user-flags",
        "flags.py",
        "--app-lists",
        "marker",
        "--observe-links",
    )
    with Program(*command, "--wsapi-port", 8099, until="REST on", cwd=home), requests.Session() as http:
        http.trust_env = False
        wait_for(lambda: http.get("http://127.0.0.1:8099/count/all").json() == {"all": 4})
        wait_for(lambda: "cookie=0x5," in str(lab.rules("q")))


@pytest.fixture(scope="module")
def bridge(lab):
    """A switch outside the substrate, with hosts h1 to h3 at ports 1 to 3."""
    kind = lab.vsctl("get", "Bridge", "p", "datapath_type").strip()
    settings = f"datapath_type={kind}", "fail_mode=secure", f"other-config:datapath-id={9:016x}"
    lab.vsctl("add-br", "plain", "--", "set", "Bridge", "plain", *settings)
    for n in (1, 2, 3):
        run("ip", "netns", "add", f"h{n}")
        run(*f"ip link add plain{n} up type veth peer name eth0 address {mac(n)} netns h{n}".split())
        run("ip", "-n", f"h{n}", "-batch", "-", input=f"address add 10.9.0.{n}/24 dev eth0\nlink set eth0 up\n")
        lab.vsctl("add-port", "plain", f"plain{n}", "--", "set", "Interface", f"plain{n}", f"ofport_request={n}")
    yield "plain"
    lab.vsctl("del-br", "plain")


@contextlib.contextmanager
def controlling(lab, bridge, app, home):
    with Program(BIN / "ryu-manager", app, "--ofp-tcp-listen-port", 0, until="OpenFlow on", cwd=home) as manager:
        lab.ofctl("del-flows", bridge)
        lab.vsctl("set-controller", bridge, "tcp:" + manager.expect(r"OpenFlow on (\S+)")[1])
        yield manager
    assert "Traceback" not in manager.output, manager.output


@pytest.mark.parametrize("app", ["ryu.app.simple_switch_13", "tutorial.py"])
def test_our_learning_switch_connects_hosts_and_can_be_built_on(lab, home, bridge, app):
    with controlling(lab, bridge, app, home) as manager:
        wait_for(lambda: "priority=0 actions=CONTROLLER:65535" in lab.rules(bridge))
        assert pings("h1", "10.9.0.2")
        for a, b in ((1, 2), (2, 1)):
            assert f"priority=1,in_port={a},dl_src={mac(a)},dl_dst={mac(b)} actions=output:{b}" in lab.rules(bridge)
        if app == "tutorial.py":
            assert f"'{mac(2)}': 2" in manager.output
            assert "priority=100,ip,nw_dst=10.9.0.3 actions=drop" in lab.rules(bridge)
        else:
            assert pings("h3", "10.9.0.1")


def test_an_app_sets_a_ports_queues_over_ovsdb(lab, home, bridge):
    lab.ovs("ovs-appctl", "-t", "ovsdb-server", "ovsdb-server/add-remote", "ptcp:6640:127.0.0.1")
    with controlling(lab, bridge, "queues.py", home):
        assert 'max-rate="5000000"' in lab.vsctl("list", "Queue")


def test_the_stp_library_takes_a_port_through_its_states_again_after_its_cable_was_out(lab, home, bridge):
    def states():
        return "".join(re.findall(r"port 3 is in state (\d)", manager.output))

    disabled, listening_learning_forwarding = "0", "234"
    with controlling(lab, bridge, "stp.py", home) as manager:
        wait_for(lambda: states().endswith(listening_learning_forwarding))
        run("ip", "-n", "h3", "link", "set", "eth0", "down")
        wait_for(lambda: states().endswith(disabled))
        run("ip", "-n", "h3", "link", "set", "eth0", "up")
        wait_for(lambda: states().endswith(listening_learning_forwarding))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["secvne_ctl.model", "--use-syslog"], "--use-syslog is not supported; use --log-file"),
        (["secvne_ctl.model", "--ctl-cert", "c.pem"], "--ctl-cert and --ctl-privkey go together"),
        (["secvne_ctl.model", "--config-file", "none.conf"], "none.conf"),
    ],
)
def test_what_cannot_work_gets_a_clear_message(arguments, cause):
    [line] = run(BIN / "ryu-manager", *arguments, check=False).stderr.splitlines()
    assert cause in line
