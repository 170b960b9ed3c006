"""Changing networks and operating the substrate, through a real controller that has no switch."""

import json
import re
import signal

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import Controller, wait_for
from tests.support.specs import link, node, pair, request, substrate, with_hosts

OFFERED = substrate({"p-q": {"sec": 2}, "q-r": {"sec": 2}, "p-r": {"sec": 2}}, r={"cloud": "two", "sec": 3})


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("operations") / "substrate.json").write_text(json.dumps(OFFERED))
    return path


@pytest.fixture(scope="module")
def running(file):
    with Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0, "--substrate", file) as controller:
        yield controller
    assert "Traceback" not in controller.output


@pytest.fixture
def api(running, file):
    yield running
    for name in running.names():
        running.delete(name)
    file.write_text(json.dumps(OFFERED))
    running.call("POST", "/v1/substrate/reload")


def put(api, wanted, query="", **headers):
    return api.call("PUT", f"/v1/vnrs/t{query}", json=wanted, headers=headers)


def test_an_update_that_is_refused_or_only_tried_leaves_the_network_untouched(api):
    before = api.post(pair("t")).json()
    assert put(api, pair("t", bw=99)).json()["reason"].endswith("it would fit with bw 20 instead of bw 99 of link a-b")
    assert put(api, pair("t", bw=5), "?dry_run=true").json()["embedding"]["links"][0]["working"][0]["bw"] == 5
    assert put(api, pair("other")).json()["errors"][0]["field"] == "name"
    assert put(api, pair("t") | {"lifetime": 0.000001}).status_code == 409
    assert api.call("PUT", "/v1/vnrs/nobody", json=pair("nobody")).status_code == 404
    assert (put(api, pair("t")).json(), api.reserved()) == (before, (2, 10))


def test_if_match_guards_against_a_lost_update(api, secvne, tmp_path):
    first = api.post(pair("t")).headers["etag"]
    second = put(api, pair("t", bw=5), **{"If-Match": first}).headers["etag"]
    assert second == api.call("GET", "/v1/vnrs/t").headers["etag"] != first
    assert put(api, pair("t", bw=6), **{"If-Match": first}).status_code == 412
    assert api.call("DELETE", "/v1/vnrs/t", headers={"If-Match": first}).status_code == 412
    (path := tmp_path / "t.json").write_text(json.dumps(pair("t", bw=7)))
    codes = [
        secvne("submit", path, "--update", "--if-match", tag.strip('"'), "--url", api.url)[0] for tag in (first, second)
    ]
    assert (codes, api.reserved()) == ([1, 0], (2, 7))


def test_an_update_can_give_a_lifetime(api):
    api.post(pair("t"))
    put(api, pair("t") | {"lifetime": 2})
    wait_for(lambda: not api.names())


def test_changes_are_only_what_has_changed(api):
    api.post(request("stays", a=node()))
    api.post(request("goes", a=node()))
    first = api.get("/v1/changes")
    api.delete("goes")
    api.post(request("comes", a=node()))
    second = api.get("/v1/changes", since=first["cursor"])
    assert (first["complete"], second["complete"]) == (True, False)
    assert ([item["name"] for item in second["items"]], second["gone"]) == (["comes"], ["goes"])
    assert api.get("/v1/changes", since="another-run")["complete"]


def test_a_drain_moves_what_it_can_and_names_the_rest(api, secvne):
    api.post(request("free", a=node()))
    [place] = api.network("free")["embedding"]["nodes"]["a"]["working"]
    api.post(request("pinned", a=node(at=place)))
    code, output, _ = secvne("drain", "one", "--url", api.url)
    assert (code, output.split("\n\n")[:2]) == (1, ["drained: p, q", "moved: free"])
    assert f"cannot heal: node a: pinned to {place}, which is down or drained" in output
    assert api.network("free")["embedding"]["nodes"]["a"]["working"] == "r"
    assert (api.network("pinned")["state"], api.post(pair("new")).status_code) == ("degraded", 409)
    assert 'did you mean "one"' in secvne("undrain", "onne", "--url", api.url)[2]
    assert secvne("undrain", "one", "--url", api.url)[0] == 0
    assert (api.network("pinned")["state"], api.post(pair("new")).status_code) == ("pending", 202)


def test_a_reload_says_who_is_affected_and_moves_or_flags_them(api, file, secvne):
    api.post(request("movable", link("a", "b", 1, sec=2), a=node(at="p"), b=node(at="q")))
    api.post(request("stuck", a=node(trust=1, at="p")))
    api.post(request("spared", a=node(at="q")))
    edited = substrate({"p-q": {}, "q-r": {"sec": 2}, "p-r": {"sec": 2}}, r={"cloud": "two", "sec": 3})
    file.write_text(json.dumps(edited | {"clouds": {"one": {"trust": 0.5}, "two": {}, "three": {}}}))
    before = api.get("/v1/vnrs")
    tried = api.call("POST", "/v1/substrate/reload?dry_run=true").json()
    assert tried["edits"] == ["cloud one: trust 1 to 0.5", "link p-q: sec 2 to 1, tunnel mac to plain"]
    assert (list(tried["affected"]), api.get("/v1/vnrs")) == (["movable", "stuck"], before)

    code, output, _ = secvne("reload", "--url", api.url)
    assert (code, "moved: movable" in output) == (1, True)
    assert api.network("movable")["embedding"]["links"][0]["working"][0]["path"] == ["p", "r", "q"]
    assert (api.network("stuck")["state"], api.events("spared")) == ("down", ["admitted"])


def test_shown_delays_and_readers_follow_a_reload(api, file):
    def shown():
        network = api.network("t")
        return network["embedding"]["links"][0]["working"][0].get("delay"), network["readers"][0]["clouds"]

    api.post(pair("t", "p", "q", max_delay=5))
    assert shown() == (None, ["one"])
    file.write_text(json.dumps(substrate({"p-q": {"delay": 7}}, q={"cloud": "two"})))
    tried = api.call("POST", "/v1/substrate/reload?dry_run=true").json()
    assert tried["affected"] == {"t": ["link a-b (working) now takes 7 ms, and its max_delay is 5"]}
    api.call("POST", "/v1/substrate/reload")
    assert (shown(), api.get("/v1/substrate")["links"][0]["delay"]) == ((7, ["one", "two"]), 7)


def test_sighup_reloads_and_a_bad_file_changes_nothing(api, file):
    file.write_text('{"clouds": {}, "nodes": {}}')
    api.process.send_signal(signal.SIGHUP)
    api.expect("the substrate stays as it was:\n.*nodes: must not be empty")
    assert api.call("POST", "/v1/substrate/reload").status_code == 422
    file.write_text(json.dumps(substrate({"p-s": {}})))
    api.process.send_signal(signal.SIGHUP)
    wait_for(lambda: list(api.get("/v1/substrate")["nodes"]) == ["p", "s"])
    assert api.post(pair("t", "p", "s")).status_code == 202


def test_metrics_count_what_happens(api):
    def read():
        families = text_string_to_metric_families(api.call("GET", "/metrics").text)
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    before = read()
    api.post(request("t", a=node(cpu=4, avail=2)))
    api.post(request("u", a=node(cpu=99)))
    api.call("POST", "/v1/vnrs/t/failover")
    after = read()
    grown = {
        ("secvne_admissions_total", "admitted"): 1,
        ("secvne_admissions_total", "rejected"): 1,
        ("secvne_failovers_total",): 1,
        ("secvne_solve_seconds_count", "admission"): 2,
        ("secvne_install_seconds_count",): 1,
        ("secvne_cloud_cpu_used", "two"): 4,
        ("secvne_networks", "pending"): 1,
    }
    assert {key: after[key] - before[key] for key in grown} == grown
    assert after["secvne_switch_health", "one", "unknown", "p"] == 1


def test_a_trace_names_the_rule_that_decides(api, secvne):
    acl = [
        {"action": "allow", "from": "h1", "protocol": "tcp", "port": "80-81"},
        {"action": "deny", "to": "10.0.0.0/24"},
    ]
    api.post(pair("t") | {"acl": acl})
    for hosts, flags, verdict in (
        (("h1", "h2"), ("--port", 81), "allowed at . by acl[0]: allow from h1 protocol tcp port 80-81"),
        (("h1", "h2"), ("--port", 81, "--protocol", "udp"), "dropped at . by acl[1]: deny to 10.0.0.0/24"),
        (("h2", "h1"), ("--port", 81), "dropped at . by acl[1]"),
    ):
        code, output, _ = secvne("trace", "t", *hosts, *flags, "--url", api.url)
        assert (code, verdict.partition(".")[2] in output) == (verdict.startswith("dropped"), True)


def test_a_trace_takes_floating_and_outside_addresses(api, secvne):
    floating = {"also": "10.0.0.100"}
    wanted = with_hosts(request("t", link("a", "b"), a=node(1, 4), b=node(2, 3)), h2=floating, h3=floating)
    api.post(wanted | {"acl": [{"action": "deny", "to": "h3"}]})

    def trace(*ends):
        code, output, errors = secvne("trace", "t", *ends, "--url", api.url)
        return code, output + errors

    code, said = trace("h1", "10.0.0.100")
    assert (code, said.startswith("h1 to h2"), "may also be at h3; 10.0.0.100@h3 traces" in said) == (0, True, True)
    assert "by acl[0]: deny to h3" in trace("h1", "10.0.0.100@h3")[1]
    assert "not an address that host h1 may use" in trace("10.0.0.100@h1", "h2")[1]
    assert 'not an address that any host of "t" may use' in trace("h1", "192.0.2.1")[1]
    assert "no IP version in common" in trace("10.0.0.1", "fd00::2")[1]
    assert api.call("PUT", "/v1/vnrs/t", json=with_hosts(wanted, h4={"router": True})).ok
    way = api.get("/v1/vnrs/t/trace", **{"from": "h2", "to": "192.0.2.1"})
    assert [way[key] for key in ("source_address", "target", "target_address")] == ["10.0.0.2", "h4", "192.0.2.1"]
    assert re.search(r"h2 .* 10.0.0.100 .*", secvne("show", "t", "--url", api.url)[1])
