"""Apps that were written for Ryu, beside ours and alone, and the flags that their users are used to."""

import json

import pytest
import requests

from secvne_ctl.store.tenants import Tenants
from tests.support import namespaces
from tests.support.processes import BIN, Controller, Lab, Program, run, wait_for
from tests.support.specs import pair, substrate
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
FLAGS = 'from ryu import cfg\ncfg.CONF.register_cli_opts([cfg.IntOpt("cookie", default=1)])\n'


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("apps")
    (home / "marker.py").write_text(APP)
    (home / "flags.py").write_text(FLAGS)
    (home / "two.json").write_text(json.dumps(substrate({"p-q": {}})))
    (home / "ryu.conf").write_text("[DEFAULT]\nsubstrate = two.json\ncookie = 119\nwsapi_port = 1\n")
    (home / "token").write_text(Tenants(str(home)).create_token("ops", admin=True))
    return home


@pytest.fixture(scope="module")
def lab(sandbox, home):
    with Lab("--topology", home / "two.json", "--no-cli", "--token-file", home / "token") as lab:
        yield lab


def test_an_app_runs_beside_ours_and_keeps_its_rules(lab, home):
    flags = ("--user-flags", "flags.py", "--config-file", "ryu.conf", "--wsapi-port", 8080, "--state", home)
    with Controller("marker.py", *flags, "--pid-file", "pid", "--log-file", "log", cwd=home) as controller:
        assert controller.call("GET", "/count/switches").status_code == 401
        tenant = controller.seen_with(Tenants(str(home)).create_token("acme", admin=False))
        assert tenant.call("GET", "/count/switches").status_code == 403
        controller.token = (home / "token").read_text()
        wait_for(lambda: controller.get("/count/switches") == {"switches": 2} and controller.get("/v1/audit")["ok"])
        controller.post(pair("t"))
        namespaces.plugged_in(controller, "t")
        assert pings("t.h1", "10.0.0.2")
        lab.ofctl("add-flow", "p", "cookie=0x5ec0000000000063,priority=9,actions=drop")
        controller.delete("t")
        wait_for(lambda: lab.rules("p") == ["cookie=0x77, priority=0 actions=drop", "group_id=1,type=all"])
        assert (home / "pid").read_text() == f"{controller.process.pid}\n"
    assert ("switch p connected" in (home / "log").read_text(), (home / "pid").exists()) == (True, False)
    assert "Traceback" not in controller.output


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
        wait_for(lambda: http.get("http://127.0.0.1:8099/count/all").json() == {"all": 2})
        wait_for(lambda: "cookie=0x5," in str(lab.rules("q")))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ryu.app.simple_switch_13"], "has no ryu.app.simple_switch_13; give the path of a copy of its file"),
        (["secvne_ctl.model", "--use-syslog"], "--use-syslog is not supported; use --log-file"),
        (["secvne_ctl.model", "--ctl-cert", "c.pem"], "--ctl-cert and --ctl-privkey go together"),
        (["secvne_ctl.model", "--config-file", "none.conf"], "none.conf"),
    ],
)
def test_what_cannot_work_gets_a_clear_message(arguments, cause):
    [line] = run(BIN / "ryu-manager", *arguments, check=False).stderr.splitlines()
    assert cause in line
