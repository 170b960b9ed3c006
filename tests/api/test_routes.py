"""The REST API of a real controller that has no switch."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest

from tests.support.processes import ROOT, Controller, wait_for
from tests.support.specs import link, node, pair, request


@pytest.fixture(scope="module")
def running():
    with Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0) as controller:
        yield controller
    assert "Traceback" not in controller.output


@pytest.fixture
def api(running):
    yield running
    for name in running.names():
        running.delete(name)


def problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    document = response.json()
    assert document["status"] == status
    assert all(document[key] for key in ("type", "title", "detail"))
    return document


def test_without_switches_a_network_is_admitted_and_pending(api):
    response = api.post(pair("t", "pub1", "pub2"))
    network = response.json()
    assert (response.status_code, response.headers["location"]) == (202, "/v1/vnrs/t")
    assert (network["state"], network["serving"], network["embedding"]["objective"]) == ("pending", "working", 13.2)
    assert network["problems"] == ["switch pub1 is not connected", "switch pub2 is not connected"]
    assert [(p["host"], p["switch"], p["number"]) for p in network["ports"]] == [
        ("h1", "pub1", None),
        ("h2", "pub2", None),
    ]
    assert api.network("t") == network
    assert api.get("/v1/vnrs")["items"] == [network]
    assert api.get("/healthz") == {"role": "active", "switches": {"connected": 0, "total": 9}}


@pytest.mark.parametrize("content_type", ["application/yaml", "application/x-www-form-urlencoded", None])
def test_a_body_may_be_yaml(api, content_type):
    body = (ROOT / "policies/shop.yaml").read_bytes()
    assert api.call("POST", "/v1/vnrs", data=body, headers={"content-type": content_type}).json()["name"] == "shop"


@pytest.mark.parametrize(
    ("content_type", "encoding"),
    [
        ("text/plain", "utf-8"),
        ("Text/Plain; charset=windows-1250", "cp1250"),
        ("text/plain", "utf-16"),
        (None, "utf-8"),
    ],
)
def test_a_body_may_be_a_policy(api, content_type, encoding):
    body = (ROOT / "policies/paper.policy").read_text().replace("(b)", "(ř)").replace(",b)", ",ř)").encode(encoding)
    network = api.call("POST", "/v1/vnrs?name=t", data=body, headers={"content-type": content_type}).json()
    assert [port["host"] for port in network["ports"]] == ["a", "ř", "ř"]
    assert network["embedding"]["alternative"] == ["cpu(ř) = 20 & sec(ř) >= 1 & cloud(ř) >= 4 & avail(ř) = 1"]
    assert api.post(network["request"]).status_code == 200


def test_a_refusal_with_no_single_cause_says_what_to_change(api):
    document = problem(api.post(pair("t", "pub1", "pri1", bw=150, sec=5)), 409)
    assert document["reason"].endswith("it would fit with bw 100 instead of bw 150 of link a-b")


def test_the_substrate_shows_use_class_and_health(api):
    api.post(pair("t", "pub2", "tru1", bw=7.5))
    substrate = api.get("/v1/substrate")
    assert substrate["clouds"]["trusted"] == {"trust": 1.2, "cpu": 300, "cpu_used": 1, "health": "unknown"}
    assert (
        substrate["nodes"]["pub2"].items()
        >= {"cloud": "public", "cpu": 100, "cpu_used": 1, "health": "unknown"}.items()
    )
    [used] = [link for link in substrate["links"] if link["bw_used"]]
    assert used.items() >= {"between": ["pub2", "tru1"], "bw": 100, "bw_used": 7.5, "tunnel": "mac"}.items()


def test_a_dry_run_changes_nothing(api):
    response = api.post(pair("t", "pub1", "pub2"), dry_run="true")
    assert response.status_code == 200
    assert (api.names(), api.reserved()) == ([], (0, 0))
    assert response.json()["embedding"] == api.post(pair("t", "pub1", "pub2")).json()["embedding"]


def test_a_repeat_reserves_nothing_more_and_another_request_cannot_have_the_name(api):
    first = api.post(pair("t")).json()
    for repeat in (pair("t"), first["request"]):
        response = api.post(repeat)
        assert (response.status_code, response.json()) == (200, first)
    for dry_run in ("false", "true"):
        assert problem(api.post(pair("t", bw=11), dry_run=dry_run), 409)["type"] == "urn:secvne:problem:name-taken"
    assert api.reserved() == (2, 10)


def test_deleting_gives_everything_back(api):
    api.post(request("café", link("a", "b", 0.1), a=node(cpu=0.1), b=node(cpu=0.7, avail=2)))
    response = api.delete("café")
    assert (response.status_code, response.content, api.names(), api.reserved()) == (204, b"", [], (0, 0))
    problem(api.delete("café"), 404)


def test_a_rejection_says_why_and_whether_it_is_proven(api):
    document = problem(api.post(request("t", a=node(trust=9))), 409)
    assert (document["reason"], document["proven"]) == ("node a: no switch has trust >= 9", True)


def test_an_invalid_request_gets_line_and_field(api):
    document = problem(api.call("POST", "/v1/vnrs", data="name: t\nnodes:\n  a: {cpu: -1}"), 422)
    assert document["errors"] == [{"line": 3, "field": "nodes.a.cpu", "message": "must be at least 0, not -1"}]


def test_a_request_without_a_name_needs_one_in_the_query(api):
    nameless = {"nodes": {"a": {"cpu": 1}}}
    assert problem(api.post(nameless), 422)["errors"][0]["field"] == "name"
    assert api.post(nameless, name="given").json()["name"] == "given"


@pytest.mark.parametrize(
    ("method", "path", "arguments", "status"),
    [
        ("GET", "/v1/vnrs/nobody", {}, 404),
        ("POST", "/v1/vnrs/nobody/failover", {}, 404),
        ("POST", "/v1/vnrs/nobody/failover?to=sideways", {}, 422),
        ("GET", "/v1/vnrs/nobody/trace?from=a&to=b", {}, 404),
        ("GET", "/v1/vnrs/nobody/trace", {}, 422),
        ("GET", "/nowhere", {}, 404),
        ("PATCH", "/v1/vnrs", {}, 405),
        ("GET", "/v1/vnrs?limit=0", {}, 422),
        ("POST", "/v1/vnrs", {}, 422),
        ("POST", "/v1/vnrs?dry_run=perhaps", {"json": pair("t")}, 422),
        ("POST", "/v1/vnrs?dryrun=true", {"json": pair("t")}, 422),
        ("POST", "/v1/vnrs", {"json": [1]}, 422),
        ("POST", "/v1/vnrs", {"json": {"\ud800": "\ud800", "name": "\ud800", "nodes": {"\ud800": 1}}}, 422),
        ("POST", "/v1/vnrs", {"data": "{", "headers": {"content-type": "application/json"}}, 422),
        ("POST", "/v1/vnrs", {"data": "x", "headers": {"content-type": "multipart/form-data"}}, 415),
        ("POST", "/v1/vnrs", {"data": "cpu(a) = 1", "headers": {"content-type": "text/plain"}}, 422),
        ("POST", "/v1/vnrs", {"data": "a: 1", "headers": {"content-type": "text/yaml; charset=zlib"}}, 422),
        ("POST", "/v1/vnrs", {"data": b" " * (4 * 2**20 + 1)}, 413),
    ],
)
def test_every_error_is_a_problem_document(api, method, path, arguments, status):
    problem(api.call(method, path, **arguments), status)
    assert api.names() == []


def test_failover_turns_the_serving_side_and_nothing_else(api):
    network = api.post(request("t", a=node(1, avail=2))).json()
    for query, serving in (("", "backup"), ("?to=backup", "backup"), ("", "working")):
        turned = api.call("POST", f"/v1/vnrs/t/failover{query}").json()
        assert turned == network | {"serving": serving, "history": turned["history"]}
    assert [event["detail"] for event in turned["history"][1:]] == [
        "to the backup side: on request",
        "to the working side: on request",
    ]


def test_the_list_is_sent_again_only_when_it_has_changed(api):
    def again(response):
        return api.call("GET", "/v1/vnrs", headers={"If-None-Match": response.headers["ETag"]})

    listed = api.call("GET", "/v1/vnrs")
    for change in (
        lambda: api.post(request("t", a=node(avail=2))),
        lambda: api.call("POST", "/v1/vnrs/t/failover"),
        lambda: api.delete("t"),
    ):
        assert again(listed).status_code == 304
        change()
        assert (listed := again(listed)).status_code == 200


def test_failover_needs_a_backup(api):
    api.post(pair("t"))
    assert problem(api.call("POST", "/v1/vnrs/t/failover"), 409)["type"] == "urn:secvne:problem:no-backup"


def test_pages_miss_nothing_when_the_list_changes_between_them(api):
    for name in "ebdac":
        api.post(request(name, a=node()))
    first = api.get("/v1/vnrs", limit=2)
    api.delete("a")
    rest = api.get("/v1/vnrs", limit=3, after=first["next"])
    assert ([item["name"] for item in first["items"] + rest["items"]], rest["next"]) == (list("abcde"), None)


def test_concurrent_requests_never_overbook(api):
    with ThreadPoolExecutor(20) as pool:
        answers = list(pool.map(api.post, (request(f"n{n}", a=node(cpu=30, at="pub1")) for n in range(20))))
    assert sorted(answer.status_code for answer in answers) == [202] * 3 + [409] * 17
    assert api.reserved() == (90, 0)


def test_concurrent_repeats_make_one_network(api):
    with ThreadPoolExecutor(10) as pool:
        assert sorted(answer.status_code for answer in pool.map(api.post, [pair("t")] * 10)) == [200] * 9 + [202]
    assert api.reserved() == (2, 10)


def test_a_lifetime_ends_its_own_network_and_no_later_one_of_the_name(api):
    lasting = api.post(pair("lasting") | {"lifetime": 600}).json()
    assert datetime.fromisoformat(lasting["expires"]) - datetime.fromisoformat(lasting["created"]) == timedelta(
        minutes=10
    )
    api.post(pair("renewed") | {"lifetime": 1})
    api.delete("renewed")
    api.post(pair("renewed"))
    api.post(pair("brief") | {"lifetime": 1})
    wait_for(lambda: "brief" not in api.names())
    assert (api.names(), api.reserved()) == (["lasting", "renewed"], (4, 20))


def test_the_schema_describes_every_route_and_all_it_refers_to(api):
    schema = api.get("/openapi.json")
    documented = set(re.findall(r"`(GET|POST|PUT|DELETE) (/[^`?]*)", (ROOT / "docs/rest.md").read_text()))
    described = {(method.upper(), path) for path, methods in schema["paths"].items() for method in methods}
    assert described == documented - {("GET", "/openapi.json")}
    components = schema["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(schema))) <= set(components)
    assert set(components["NodeSpec"]["properties"]) == {"cpu", "sec", "trust", "avail", "clouds", "at", "hosts"}
    assert set(components["VirtualLinkSpec"]["properties"]) >= {"trust", "clouds", "max_delay", "detour"}
    for name, field in (("RouteDocument", "detour"), ("PathDocument", "delay"), ("LinkDocument", "delay")):
        assert field in components[name]["properties"]


def test_a_preview_a_network_and_a_trace_say_who_can_read_a_link(api):
    wanted = request("t", link("a", "b", 150, sec=5, trust=1.2), a=node(1, at="pri1"), b=node(2, at="pri3"))
    assert api.post(wanted, dry_run=True).json()["warnings"] == []
    wanted["links"][0]["bw"] = 450  # more than the private cloud's own links carry
    tried, network = api.post(wanted, dry_run=True).json(), api.post(wanted).json()
    way = api.get("/v1/vnrs/t/trace", **{"from": "h1", "to": "h2"})
    assert tried["readers"] == network["readers"] == [way["links"][0]["readers"]]
    assert tried["readers"] == [{"between": ["a", "b"], "clouds": ["private", "trusted"], "less_trusted": ["trusted"]}]
    assert tried["warnings"] == network["warnings"] == way["warnings"]
    [warning] = tried["warnings"]
    assert warning.startswith("link a-b can be read in cloud trusted (trust 1.2), which is less trusted than both")


def test_a_network_and_its_trace_have_detours_and_delays(api):
    wanted = link("b", "a", trust=1.2, max_delay="1s", detour=True, clouds=["private", "trusted"])
    network = api.post(request("t", wanted, a=node(1, at="tru1"), b=node(2, at="tru2"))).json()
    assert network["request"]["links"] == [wanted | {"max_delay": 1000}]
    assert network["embedding"]["links"][0]["detour"] == [{"path": ["tru2", "tru3", "tru1"], "bw": 10, "delay": 1}]
    way = api.get("/v1/vnrs/t/trace", **{"from": "h1", "to": "h2"})
    [detour] = way["links"][0]["detour"]
    assert (way["delay"], detour["share"], detour["delay"]) == (0.5, 0, 1)
    assert [(hop["source"], hop["delay"]) for hop in detour["hops"]] == [("tru1", 0.5), ("tru3", 0.5)]


def guesses(response):
    return [warning for warning in response.json().get("warnings", []) if "was read as cp1250" in warning]


@pytest.mark.parametrize("padding", ["", "#" * 20_000], ids=["small", "large"])
def test_a_guessed_code_page_is_told_on_success_and_on_error(api, padding):
    good = f"name: t\nnodes: {{Łódź: {{cpu: 1}}}}\n{padding}"
    calls = [
        ("POST", "/v1/vnrs?dry_run=true", good, 200),
        ("POST", "/v1/vnrs", good, 202),
        ("PUT", "/v1/vnrs/t?dry_run=true", good, 200),
        ("PUT", "/v1/vnrs/t", good, 200),
        ("POST", "/v1/vnrs", good.replace("cpu: 1", "cpu: 2"), 409),
        ("PUT", "/v1/vnrs/t", good.replace("cpu", "cup"), 422),
        ("POST", "/v1/check", good, 200),
        ("POST", "/v1/check?kind=substrate", good, 200),
        ("POST", "/v1/check", good.replace("}}", ""), 422),
    ]
    for method, path, text, status in calls:
        response = api.call(method, path, data=text.encode("cp1250"))
        assert (path, response.status_code // 100, len(guesses(response))) == (path, status // 100, 1)
    assert list(api.network("t")["request"]["nodes"]) == ["Łódź"]
    assert not guesses(api.call("GET", "/v1/vnrs/t"))
    assert not guesses(api.call("POST", "/v1/check", data=good.encode()))
    declared = {"content-type": "application/yaml; charset=windows-1250"}
    assert not guesses(api.call("POST", "/v1/check", data=good.encode("cp1250"), headers=declared))
    schemas = api.get("/openapi.json")["components"]["schemas"]
    assert all("code page" in schemas[n]["properties"]["warnings"]["description"] for n in ("Problem", "Reading"))


def test_a_reload_tells_of_a_guessed_code_page(start_controller, tmp_path):
    text = "clouds: {c: {}}\nnodes: {Łódź: {cloud: c, cpu: 1}}"
    (path := tmp_path / "s.yaml").write_text(text, "utf-8")
    controller = start_controller("--substrate", path)
    assert controller.call("POST", "/v1/substrate/reload").json()["warnings"] == []
    for edited, status in ((text, 200), (text.replace("cpu", "cup"), 422)):
        path.write_text(edited, "cp1250")
        response = controller.call("POST", "/v1/substrate/reload")
        assert (response.status_code, len(guesses(response))) == (status, 1)
