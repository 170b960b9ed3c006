import json
import socket

import pytest

from secvne_ctl.client import Client
from tests.support import processes
from tests.support.processes import BIN, ROOT
from tests.support.specs import link, node, pair, request, substrate

CLOUDS, SHOP = ROOT / "topologies/three-clouds.yaml", ROOT / "policies/shop.yaml"


@pytest.fixture(scope="module")
def running():
    with processes.Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0) as controller:
        yield controller


@pytest.fixture
def connected(running, monkeypatch):
    monkeypatch.setenv("SECVNE_URL", running.url)
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:1")
    yield running
    for name in running.names():
        running.delete(name)


@pytest.fixture
def impossible(tmp_path):
    (path := tmp_path / "impossible.yaml").write_text("nodes: {a: {cpu: 1, sec: 9}}")
    return path


def test_embed_needs_no_root_and_prints_only_json():
    done = processes.run(
        "unshare", "--user", "--net", BIN / "secvne", "embed", CLOUDS, SHOP, "--json", "--solver", "paper"
    )
    assert (json.loads(done.stdout)["objective"], done.stderr) == (289.2, "")


def test_embed_prints_tables(secvne):
    code, out, _ = secvne("embed", CLOUDS, SHOP)
    assert (code, out.splitlines()[0]) == (0, "optimal: objective 289.2, cost 287.2, revenue 108")
    assert "front - store  backup" in out


def test_embed_exits_1_when_rejected(secvne, impossible):
    assert secvne("embed", CLOUDS, impossible) == (1, "", "rejected: node a: no switch has sec >= 9\n")
    code, out, _ = secvne("embed", CLOUDS, impossible, "--json")
    assert (code, json.loads(out)["status"], json.loads(out)["proven"]) == (1, "rejected", True)


def test_embed_exits_2_on_bad_input(secvne):
    code, out, err = secvne("embed", SHOP, CLOUDS)
    assert (code, out) == (2, "")
    assert f"{SHOP}:2: clouds: is required" in err
    with pytest.raises(SystemExit, match="2"):
        secvne("embed", CLOUDS, SHOP, "--time-limit", "-1")


def test_a_networks_life(secvne, connected):
    assert secvne("submit", SHOP, "--dry-run")[1].startswith("shop: would fit; nothing was changed")
    assert secvne("list") == (0, "no networks\n", "")
    code, submitted, _ = secvne("submit", SHOP)
    assert (code, submitted.splitlines()[0]) == (0, "shop: pending, the working side serves")
    assert all(text in submitted for text in ("is not connected", "10.0.0.2/24"))
    assert [block for block in secvne("show", "shop")[1].split("\n\n") if "BYTES" not in block] == submitted.split(
        "\n\n"
    )
    assert secvne("failover", "shop")[1].startswith("shop: pending, the backup side serves")
    assert secvne("list")[1].splitlines()[1].split() == ["shop", "pending", "backup", "2", "2", "287.2", "-", "yes"]
    assert "20/100" in secvne("substrate")[1]
    shown = json.loads(secvne("show", "shop", "--json")[1])
    assert shown.pop("traffic")["unread"] == ["pri1", "tru1", "tru2"]
    assert json.loads(secvne("list", "--json")[1])["items"] == [shown]
    assert secvne("delete", "shop") == (0, "shop: deleted\n", "")
    assert secvne("show", "shop") == (1, "", 'secvne: there is no network "shop"\n')


def test_trace_shows_each_hop_with_its_cloud_and_tunnel_class(secvne, connected):
    connected.post(request("t", link("a", "b", 150), a=node(1, at="tru1"), b=node(2, at="pub2"), c=node(3)))
    code, out, _ = secvne("trace", "t", "h2", "h1")
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert (code, rows[0]) == (0, "h2 to h1, on the working side: arrives")
    assert rows[-5:] == [
        "pub2 public from host h2",
        "b > a, path 1 (67%) tru1 trusted from pub2: mac, sec 1.2 unknown",
        "b > a, path 2 (33%) pub3 public from pub2: mac, sec 1.2 unknown",
        "b > a, path 2 (33%) tru3 trusted from pub3: encrypted, sec 5 unknown",
        "b > a, path 2 (33%) tru1 trusted from tru3: mac, sec 1.2 unknown",
    ]
    code, out, _ = secvne("trace", "t", "h1", "h3")
    assert (code, out.splitlines()[1]) == (1, "  no virtual links join nodes a and c")
    assert secvne("trace", "t", "h1", "H2") == (1, "", 'secvne: network "t" has no host "H2" (did you mean "h2"?)\n')


def test_every_command_that_shows_a_link_says_who_can_read_it(secvne, connected, tmp_path):
    # This fills the private cloud's own way round.
    connected.post(request("other", link("a", "b", 200), split=False, a=node(at="pri1"), b=node(at="pri3")))
    wanted = request("t", link("a", "b", sec=5, trust=1.2, detour=True), a=node(1, at="pri1"), b=node(2, at="pri2"))
    (path := tmp_path / "t.json").write_text(json.dumps(wanted))
    for command in (("submit", path, "--dry-run"), ("submit", path), ("show", "t"), ("trace", "t", "h1", "h2")):
        out = " ".join(secvne(*command)[1].split())
        assert "warning: link a-b can be read in cloud trusted (trust 1.2), which is less trusted" in out
        if command[0] == "trace":
            assert "a > b private, trusted 0.2 ms pri1 > tru2 > tru3 > pri3 > pri2, 12.7 ms, standing by" in out
        else:
            assert "detour 10 pri1 > tru2 > tru3 > pri3 > pri2 12.7 ms LINK READERS a - b private, trusted" in out
    assert "14 ms" in secvne("substrate")[1]


def test_embed_says_who_can_read_a_link_and_has_no_delays_where_the_substrate_has_none(secvne, tmp_path):
    clouds = {"one": {"trust": 5}, "two": {}}
    files = tmp_path / "s.json", tmp_path / "t.json"
    files[0].write_text(json.dumps(substrate({"p-r": {}, "r-q": {}}, clouds, r={"cloud": "two"})))
    files[1].write_text(json.dumps(pair("t", "p", "q")))
    out, document = secvne("embed", *files)[1], json.loads(secvne("embed", *files, "--json")[1])
    assert document["readers"] == [{"between": ["a", "b"], "clouds": ["one", "two"], "less_trusted": ["two"]}]
    assert (out.splitlines()[-1], "DELAY" in out) == (f"warning: {document['warnings'][0]}", False)
    files[1].write_text(json.dumps(pair("t", "p", "r")))
    assert "warning" not in secvne("embed", *files)[1], "the cloud of one end can read it anyway"


def test_audit_does_not_vouch_for_switches_that_it_cannot_read(secvne, connected):
    code, out, _ = secvne("audit")
    assert code == 1
    assert out.splitlines()[:2] == [
        "0 of 9 switches hold exactly the rules that they should",
        "  switch pub1 could not be read: it is not connected",
    ]


def test_submit_exits_1_when_rejected(secvne, connected, impossible):
    assert secvne("submit", impossible) == (1, "", "rejected: node a: no switch has sec >= 9\n")
    assert json.loads(secvne("submit", impossible, "--json")[1])["proven"]


@pytest.mark.parametrize("name", ["t?x", "t#", "../substrate", "t/failover", "..", ".", ""])
def test_a_name_never_leads_to_another_route(secvne, connected, name):
    connected.post(request("t", a=node()))
    assert {secvne("delete", name)[0], secvne("show", name)[0]} <= {1, 2}
    assert connected.names() == ["t"]


def test_the_client_lists_more_than_a_page(connected):
    for number in range(101):
        connected.post(request(f"n{number:03}", a=node(cpu=0)))
    assert [item["name"] for item in Client(connected.url).networks()] == [f"n{number:03}" for number in range(101)]


def test_without_a_controller_it_says_how_to_start_one(secvne):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        code, _, err = secvne("list", "--url", f"127.0.0.1:{closed.getsockname()[1]}")
    assert code == 3
    assert "start one with: ryu-manager secvne_ctl.app" in err


def test_reload_passes_on_that_the_files_code_page_was_guessed(secvne, tmp_path):
    (file := tmp_path / "substrate.yaml").write_text(
        "clouds: {one: {}}\nnodes: {Zürich: {cloud: one, cpu: 1}}", "cp1252"
    )
    with processes.Controller("--substrate", file, "--wsapi-port", 0, "--ofp-tcp-listen-port", 0) as controller:
        code, out, _ = secvne("reload", "--url", controller.url)
    assert (code, "warning: " in out, "1252" in out) == (0, True, True)
