"""Who gets in, what each sees, and how much each may have."""

import contextlib
import json
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from datetime import UTC, datetime
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from secvne_ctl.store.tenants import Tenants
from tests.support import namespaces
from tests.support.certificates import Authority
from tests.support.processes import BIN, Controller, run, wait_for
from tests.support.specs import link, node, pair, request

PROTECTED = request("hers", link("a", "b"), a=node(1), b=node(2, avail=2))
FOR_ADMINS = ("/v1/audit", "/v1/substrate/", "/v1/workloads", "/metrics")


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return tmp_path_factory.mktemp("state")


@pytest.fixture(scope="module")
def tenants(state):
    return Tenants(str(state))


@pytest.fixture(scope="module")
def admin(state, tenants):
    with Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0, "--state", state) as controller:
        controller.token = tenants.create_token("root", admin=True)
        yield controller
    assert "Traceback" not in controller.output


@pytest.fixture
def tenant(admin, tenants):
    def tenant(name, **quota):
        tenants.set_quota(name, quota)
        return admin.seen_with(tenants.create_token(name, admin=False))

    yield tenant
    for name in admin.names():
        admin.delete(name)


def routes(admin):
    given = {"name": "hers", "host": "h1", "side": "working"}
    listed = [
        (m.upper(), path.format(**given))
        for path, methods in admin.get("/openapi.json")["paths"].items()
        for m in methods
    ]
    queries = {"trace": "?from=h1&to=h2", "workloads": "?switch=pub1", "token": "?switch=pub1"}
    return [(method, path + queries.get(path.rpartition("/")[2], "")) for method, path in listed if path != "/healthz"]


def test_every_route_needs_a_valid_token(admin, tenant):
    tenant("alice").post(PROTECTED)
    for token in (None, "wrong", admin.token[:-1], "ü"):
        for method, path in [*routes(admin), ("GET", "/openapi.json"), ("GET", "/nowhere"), ("GET", "/healthz/")]:
            while (answer := admin.seen_with(token).call(method, path)).status_code == 429:
                time.sleep(0.1)
            assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer"), (method, path)
    stranger = admin.seen_with(None)
    assert [stranger.call("GET", path).status_code for path in ("/healthz", "/", "/docs", "/console/page.css")] == [
        200
    ] * 4
    assert stranger.call("GET", "/console/%2e%2e/__init__.py").status_code == 404
    assert admin.events("hers") == ["admitted"]


def test_no_route_shows_or_changes_another_tenants_network(admin, tenant):
    alice, bob = tenant("alice"), tenant("bob")
    cursor = bob.get("/v1/changes")["cursor"]
    alice.post(PROTECTED)
    before = admin.network("hers")
    for method, path in routes(admin):
        answer = bob.call(method, path, json=PROTECTED if method == "PUT" else None, stream=True)
        if path.startswith("/v1/vnrs/hers"):
            assert (answer.status_code, answer.json()["detail"]) == (404, 'there is no network "hers"'), (method, path)
        elif path.startswith(FOR_ADMINS):
            assert answer.status_code == 403, (method, path)
        elif path == "/v1/events":
            assert json.loads(next(line for line in answer.iter_lines(1) if b'"cursor"' in line)[5:])["items"] == []
        else:
            assert "hers" not in answer.text, (method, path)
        answer.close()
    for dry_run in ("true", "false"):
        assert (
            bob.post(PROTECTED, dry_run=dry_run).json()["detail"] == 'the name "hers" is not available; choose another'
        )
    assert (admin.network("hers"), alice.names(), before["tenant"]) == (before, ["hers"], "alice")
    alice.delete("hers")
    assert [each.get("/v1/changes", since=cursor)["gone"] for each in (alice, bob)] == [["hers"], []]


def test_a_switchs_token_can_only_list_the_workloads_on_that_switch(admin, tenant):
    def mint():
        return admin.seen_with(admin.call("POST", "/v1/workloads/token?switch=pub1").json()["token"])

    tenant("alice").post(PROTECTED)
    admin.post(pair("t", "pub1", "pub2"))
    agent = mint()
    before = agent.get("/v1/workloads", switch="pub1")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(agent.get, "/v1/workloads", switch="pub1", unless=before["version"])
        for host in ("h2", "h1"):
            assert admin.call("PUT", f"/v1/vnrs/t/attachments/{host}/working").ok
    [listed] = waiting.result()["items"]
    assert (before["items"], listed["host"], listed["ips"]) == ([], "h1", ["10.0.0.1/24", "fd00::1/64"])
    for method, path in [*routes(admin), ("GET", "/v1/workloads?switch=pub2")]:
        assert agent.call(method, path).status_code == (200 if path == "/v1/workloads?switch=pub1" else 403), path
    assert [each.call("GET", "/v1/workloads?switch=pub1").status_code for each in (mint(), agent)] == [200, 401]


def test_a_switchs_token_does_not_make_tokens_required(start_controller):
    controller = start_controller()
    assert controller.call("POST", "/v1/workloads/token?switch=pub1").ok
    assert controller.call("POST", "/v1/workloads/token?switch=pub").status_code == 404
    assert controller.names() == []


def test_pinning_is_for_admins(admin, tenant):
    alice = tenant("alice")
    assert alice.post(pair("t", "pub1")).status_code == 403
    alice.post(pair("t"))
    assert alice.call("PUT", "/v1/vnrs/t", json=pair("t", "pub1")).status_code == 403
    assert alice.call("PUT", "/v1/vnrs/t/attachments/h1/working").status_code == 403
    assert admin.call("PUT", "/v1/vnrs/t", json=pair("t", "pub1")).json()["tenant"] == "alice"


def test_each_change_is_logged_with_who_made_it(admin, tenant):
    carol = tenant("carol")
    carol.post(PROTECTED)
    carol.call("PUT", "/v1/vnrs/hers", json=PROTECTED | {"lifetime": 600})
    history = admin.call("POST", "/v1/vnrs/hers/failover").json()["history"]
    assert [event["by"].split()[0] for event in history] == ["carol", "carol", "root"]
    carol.delete("hers")
    for what, who in (("admitted", "carol"), ("updated", "carol"), ("failed over", "root"), ("deleted", "carol")):
        admin.expect(rf"network hers: {what} by {who} \(token \w{{8}}\)")
    assert carol.token not in admin.output


def test_quotas_bound_cpu_bandwidth_and_networks(tenant, tenants):
    dave = tenant("dave", cpu=5, bw=30, networks=2)

    def refusal(answer):
        assert (answer.status_code, answer.json()["type"]) == (403, "urn:secvne:problem:over-quota")
        return answer.json()["detail"]

    assert dave.post(PROTECTED).status_code == 202
    assert refusal(dave.post(pair("t", bw=11))) == "your quota is 30 Mbit/s; you use 20, and ask for 11 more"
    assert "5 CPU" in refusal(dave.post({"name": "t", "policy": "cpu(a) = 3 | cpu(a) = 1 & sec(a) >= 9"}))
    assert dave.post(pair("t")).status_code == 202
    assert "2 networks" in refusal(dave.post(request("u", a=node(cpu=0))))
    assert "Mbit/s" in refusal(dave.call("PUT", "/v1/vnrs/t", json=pair("t", bw=11)))
    tenants.set_quota("dave", {"bw": 1})
    assert dave.call("PUT", "/v1/vnrs/t", json=pair("t", bw=9)).status_code == 202


def test_past_its_rate_a_tenant_is_told_when_to_return_and_others_are_served(tenant):
    hasty, calm = tenant("hasty", rate=0.1), tenant("calm")
    answers = [hasty.call("GET", "/v1/vnrs") for _ in range(3)]
    assert [answer.status_code for answer in answers] == [200, 429, 429]
    assert 1 <= int(answers[-1].headers["retry-after"]) <= 6
    assert calm.names() == []


def test_a_token_stops_working_when_it_expires_and_so_does_its_event_stream(admin, state, secvne):
    lasting = admin.seen_with(secvne("token", "create", "acme", "--expires", "30d", "--state", state)[1].strip())
    brief = admin.seen_with(secvne("token", "create", "acme", "--expires", "3s", "--state", state)[1].strip())
    assert b"event: substrate" in brief.call("GET", "/v1/events").content
    answer = brief.call("GET", "/v1/vnrs")
    assert (answer.status_code, "this token expired at" in answer.json()["detail"]) == (401, True)
    assert lasting.names() == []
    expires = datetime.fromisoformat(
        json.loads(secvne("token", "list", "--json", "--state", state)[1])["items"][-2]["expires"]
    )
    assert (expires - datetime.now(UTC)).days == 29
    assert "EXPIRES" in secvne("token", "list", "--state", state)[1]
    assert "such as 90s" in run(BIN / "secvne", "token", "create", "acme", "--expires", "soon", check=False).stderr


@pytest.mark.parametrize(("path", "usual", "address"), [("/v1/vnrs", 401, "127.0.0.2"), ("/healthz", 200, "127.0.0.3")])
def test_calls_without_a_valid_token_are_limited_by_address(admin, path, usual, address):
    def connected(source):
        return contextlib.closing(HTTPConnection(urlsplit(admin.url).netloc, source_address=(source, 0)))

    def ask(connection, token, claimed="10.0.0.1"):
        connection.request("GET", path, headers={"Authorization": f"Bearer {token}", "X-Forwarded-For": claimed})
        with connection.getresponse() as answer:
            answer.read()
            return answer.status, answer.headers["Retry-After"]

    with connected(address) as flooder, connected("127.0.0.4") as neighbour:
        answers = (ask(flooder, f"guess{n}", f"10.0.{n // 250}.{n % 250}") for n in range(20_000))
        assert next(answer for answer in answers if answer[0] != usual) == (429, "1")
        assert (ask(flooder, admin.token)[0], ask(neighbour, "guess")[0]) == (200, usual)


def test_a_tenant_can_queue_only_so_many_solves(admin, tenant):
    eager, worker = tenant("eager", queued=2), admin.children()[0]
    os.kill(worker, signal.SIGSTOP)
    with ThreadPoolExecutor(4) as pool:
        try:
            waiting = [pool.submit(eager.post, pair(f"n{number}")) for number in range(3)]
            first = next(as_completed(waiting)).result()
            waiting.append(pool.submit(tenant("calm").post, pair("other")))
        finally:
            os.kill(worker, signal.SIGCONT)
    assert (first.status_code, first.headers["retry-after"]) == (429, "1")
    assert sorted(each.result().status_code for each in waiting) == [202, 202, 202, 429]


def test_the_door_is_local_until_the_first_token_and_never_opens_again(start_controller, secvne, tmp_path):
    controller, state = start_controller("--state", tmp_path), ("--state", tmp_path)
    for headers in ({"Host": "evil.example"}, {"Origin": "http://evil.example"}, {"Origin": "null"}, {"Host": "["}):
        for method, path in (("POST", "/v1/vnrs"), ("GET", "/"), ("GET", "/healthz")):
            assert controller.call(method, path, json=pair("t"), headers=headers).status_code == 403
    assert controller.call("POST", "/v1/vnrs", json=pair("t"), headers={"Origin": controller.url}).status_code == 202

    token = secvne("token", "create", "ops", "--admin", *state)[1].strip()
    assert token.encode() not in (tmp_path / "secvne.db").read_bytes()
    assert "give it in $SECVNE_TOKEN" in secvne("list", "--url", controller.url)[2]
    (file := tmp_path / "token").write_text(f"{token}\n")
    assert "pending" in secvne("list", "--url", controller.url, "--token-file", file)[1]
    assert secvne("quota", "set", "acme", "--bw", "1G", "--rate", "none", *state)[1].split()[-6:] == [
        "acme",
        "-",
        "1000",
        "-",
        "4",
        "-",
    ]

    stream = controller.seen_with(token).call("GET", "/v1/events", stream=True)
    [listed] = json.loads(secvne("token", "list", "--json", *state)[1])["items"]
    assert secvne("token", "revoke", "nobody", *state)[0] == 2
    assert secvne("token", "revoke", listed["id"], *state)[0] == 0
    assert [controller.seen_with(each).call("GET", "/v1/vnrs").status_code for each in (token, None)] == [401, 401]
    assert stream.ok
    stream.content  # noqa: B018 (it ends)


def test_another_address_needs_a_token_and_can_have_tls(start_controller, secvne, tmp_path):
    flags = ("--state", tmp_path, "--wsapi-host", "0.0.0.0", "--wsapi-port", 0, "--ofp-tcp-listen-port", 0)
    with namespaces.sandbox():
        assert "needs a token first" in run(BIN / "ryu-manager", "secvne_ctl.app", *flags, check=False).stderr
        token, authority = Tenants(str(tmp_path)).create_token("ops", admin=True), Authority(tmp_path)
        key, certificate = authority.issue("controller", "127.0.0.1")
        url = start_controller(*flags, "--wsapi-cert", certificate, "--wsapi-key", key).url.replace(
            "0.0.0.0", "127.0.0.1"
        )
        assert secvne("list", "--url", url, "--token", token, "--ca-cert", authority.file)[:2] == (0, "no networks\n")
        assert re.search("no trust in https://.*--ca-cert", secvne("list", "--url", url, "--token", token)[2])
        assert f"speaks TLS, so its URL is {url}\n" in secvne("list", "--url", url.replace("https", "http"))[2]
        plain = start_controller().url
        assert (
            f"does not speak TLS, so its URL is {plain}\n" in secvne("list", "--url", plain.replace("http", "https"))[2]
        )


def test_no_generated_call_gets_a_server_error(admin, tenant, tmp_path):
    admin.post(PROTECTED)
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.name" = "hers"\n')
    for directory in (tmp_path, tmp_path.parent):
        run(
            *(
                BIN / "schemathesis",
                "run",
                f"{admin.url}/openapi.json",
                "--header",
                f"Authorization: Bearer {admin.token}",
            ),
            *("--checks", "not_a_server_error", "--phases", "fuzzing", "--max-examples", 8, "--seed", 1),
            *("--exclude-path", "/v1/events", "--generation-database", "none", "--suppress-health-check", "all"),
            cwd=directory,
            env=os.environ | {"NO_PROXY": "*"},
        )
    wait_for(lambda: admin.get("/healthz")["role"] == "active")
