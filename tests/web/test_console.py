"""The console, against a real controller that has no switch."""

import json
import re

import pytest
import yaml
from playwright.sync_api import expect

from secvne_ctl import load_request, load_substrate
from secvne_ctl.store.tenants import Tenants
from tests.support.browser import centre, console
from tests.support.processes import ROOT, Controller
from tests.support.specs import link, node, pair, request, substrate

MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def running():
    with Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0) as controller:
        yield controller


@pytest.fixture
def ui(browser, running):
    with console(browser, running, "/#/request") as ui:
        ui.see("● connected")
        yield ui
    for name in running.names():
        running.delete(name)


def written(ui):
    return yaml.safe_load(ui.yaml.input_value())


def test_the_mouse_adds_drags_connects_deletes_and_undoes(ui):
    ui.press("Add the first node")
    ui.press("Add node")
    ui.see("A valid request")
    x, y = centre(ui.node("n2"))
    ui.drag(ui.node("n2"), (x, y + 150))
    assert centre(ui.node("n2")) == pytest.approx((x, y + 150), abs=3)
    ui.drag(ui.node("n2").locator(".handle"), centre(ui.node("n1")))
    ui.field("Mbit/s").fill("25")
    assert written(ui)["links"] == [{"between": ["n2", "n1"], "bw": 25}]

    ui.node("n1").click()
    ui.field("Name").fill("no")
    ui.field("Name").press("Tab")
    ui.field("Availability").select_option(label="Backup in another cloud")
    assert (written(ui)["links"][0]["between"], written(ui)["nodes"]["no"]["avail"]) == (["n2", "no"], "other-cloud")
    before = ui.yaml.input_value()
    ui.press("Delete")
    assert (list(written(ui)["nodes"]), "links" in written(ui)) == (["n2"], False)
    ui.press("Undo")
    expect(ui.yaml).to_have_value(before)
    ui.page.reload()
    expect(ui.yaml).to_have_value(before)
    expect(ui.node("no")).to_contain_text("with a backup")


def test_a_host_gets_further_addresses_and_a_port_of_its_switch_and_becomes_a_router(ui, running):
    ui.press("Add the first node")
    ui.field("May also use").fill("10.0.0.100/24")
    ui.see("write 10.0.0.100 for that one address")
    ui.field("May also use").fill("10.0.0.100, fd00::/64")
    ui.field("Router").select_option(label="Yes")
    ui.field("Switch port").fill("eth7")
    ui.see("needs `at`")
    ui.field("Pinned to").fill("pub1")
    ui.field("MAC").fill("00:00:00:00:00:01")
    assert running.post(written(ui)).json()["request"]["nodes"]["n1"]["hosts"][0]["mac"] == "00:00:00:00:00:01"
    ui.page.goto(f"{running.url}/#/live/my-network")
    expect(ui.view.get_by_role("row", name="h1 on n1")).to_contain_text("also 10.0.0.100, fd00::/64routerport eth7")


def test_a_file_whose_code_page_is_guessed_opens_with_a_warning(ui):
    text = "name: t\nnodes: {Zürich: {cpu: 1}}".encode("cp1252")
    ui.view.locator("input[type=file]").set_input_files({"name": "a.yaml", "mimeType": "", "buffer": text})
    expect(ui.node("Zürich")).to_be_visible()
    expect(ui.page.locator("#toasts")).to_contain_text("read as cp1252")


def test_the_keyboard_alone_draws_deploys_and_deletes(ui, running):
    keyboard = ui.page.keyboard

    def tab_to(selector):
        for _ in range(80):
            if ui.page.locator(selector).and_(ui.page.locator(":focus")).count():
                return
            keyboard.press("Tab")
        pytest.fail(f"Tab never reaches {selector}")

    tab_to(".editor svg.graph")
    for key in ("n", "n", "ArrowDown", "c", "Shift+Tab", "Enter", "Control+a", "7"):
        keyboard.press(key)
    assert written(ui)["links"] == [{"between": ["n2", "n1"], "bw": 7}]
    tab_to("button:text-is('Deploy')")
    keyboard.press("Enter")
    ui.see("my-network is deployed")
    assert running.reserved() == (20, 7)
    for button in (".live button:text-is('Delete')", "dialog button:text-is('Delete')"):
        tab_to(button)
        keyboard.press("Enter")
    ui.see("No networks yet")


def test_typed_yaml_is_drawn_and_its_errors_show_at_their_place(ui):
    ui.yaml.fill(
        "name: t\n# the edge\nnodes:\n  a: {CPU: 1}  # small\n  b: {cpu: -1}\npolicy: |\n  cpu(c) = 3  # kept\n"
    )
    ui.see("Line 5")
    expect(ui.node("b")).to_contain_text("⚠")
    expect(ui.view.get_by_role("button", name="Deploy")).to_be_disabled()
    ui.node("b").click()
    expect(ui.field("CPU")).to_have_accessible_description(re.compile("must be at least 0"))
    ui.field("CPU").fill("2")
    expect(ui.node("c")).to_contain_text("by the policy")
    kept = "name: t\n# the edge\nnodes:\n  # small\n  a: {cpu: 1}\n  b: {cpu: 2}\npolicy: |\n  cpu(c) = 3  # kept\n"
    expect(ui.yaml).to_have_value(kept)

    ui.yaml.fill(kept + "links: [")
    ui.see("The drawing waits")
    expect(ui.view.get_by_role("button", name="Add node")).to_be_disabled()


def test_a_preview_shows_the_placement_or_the_refusal_and_an_edit_updates_in_place(ui, running):
    ui.press("Web shop, with a backup")
    ui.press("Preview")
    ui.see("It fits")
    expect(ui.view.locator(".tag")).to_have_text(["front", "store", "store (backup)"])
    assert running.names() == []
    ui.press("Deploy")
    ui.press("Fail over")
    expect(ui.view.locator(".tag")).to_have_text(["front", "store", "▶ store (backup)"])

    ui.press("Edit")
    ui.node("front").click()
    ui.field("Least trust").fill("9")
    ui.press("Preview")
    ui.see("node front: no switch has sec >= 1.2 and trust >= 9")
    ui.press("‹ Back to the drawing")
    ui.field("Least trust").fill("1")
    ui.press("Update")
    ui.see("shop is updated")
    assert running.events("shop") == ["admitted", "failed over", "updated"]


def test_clouds_trust_delay_and_a_detour_are_edited_previewed_and_shown(ui, running):
    # This fills the private cloud's own way round.
    running.post(request("other", link("a", "b", 200), split=False, a=node(at="pri1"), b=node(at="pri3")))
    ui.yaml.fill(yaml.safe_dump(pair("t", "pri1", "pri2", sec=5)))
    ui.node("a").click()
    ui.field("Only in the clouds").fill("private")
    expect(ui.node("a")).to_contain_text("in private")
    ui.press("to b")
    for label, value in (("Least trust", "1.2"), ("Most delay, ms", "30"), ("Only in the clouds", "private, trusted")):
        ui.field(label).fill(value)
    ui.field("Detour").select_option(label="A second path, taken at once")
    demands = {"sec": 5, "trust": 1.2, "max_delay": 30, "clouds": ["private", "trusted"], "detour": True}
    assert (written(ui)["links"], written(ui)["nodes"]["a"]["clouds"]) == ([link("a", "b", **demands)], "private")
    expect(ui.view.locator("[data-link] tspan")).to_have_text(
        ["10 Mbit/s · sec 5", "trust 1.2 · in private, trusted", "≤ 30 ms · detour"]
    )
    for button in ("Preview", "Deploy"):
        ui.press(button)
        ui.see("It fits" if button == "Preview" else "t is deployed")
        for text in ("link a-b can be read in cloud trusted", "private, ⚠ trusted", "12.7 ms", "0.2 ms"):
            ui.see(text)
        expect(ui.view.locator(".routes .route.detour:not(.serving)")).to_have_count(1)

    ui.press("Edit")
    ui.node("a").click()
    ui.press("to b")
    expect(ui.field("Detour")).to_have_value("true")
    ui.field("Detour").select_option(label="No detour")
    ui.press("Update")
    ui.see("t is updated")
    expect(ui.view.locator(".routes .route.detour, .callout:has-text('can be read')")).to_have_count(0)


def test_a_clouds_name_stays_text_in_a_warning(browser, start_controller, tmp_path):
    offered = substrate({"p-r": {}, "r-q": {}}, {"one": {"trust": 5}, MARKUP: {}}, r={"cloud": MARKUP})
    (tmp_path / "s.json").write_text(json.dumps(offered))
    controller = start_controller("--state", tmp_path, "--substrate", tmp_path / "s.json")
    controller.post(pair("t", "p", "q", clouds=["one", MARKUP]))
    with console(browser, controller, "/#/live/t") as ui:
        ui.see(f"can be read in cloud {MARKUP}")
        ui.press("Edit")
        ui.see("A valid request")
        assert (written(ui)["links"][0]["clouds"], ui.page.locator("main img").count()) == (["one", MARKUP], 0)


def test_a_policy_alone_can_be_previewed(ui):
    ui.press("A policy with a choice")
    expect(ui.node("b")).to_be_visible()
    ui.press("Preview")
    ui.see("Chosen of its policy")


def test_a_substrate_is_opened_edited_and_downloaded_without_loss(ui, tmp_path):
    odd = substrate(
        {"no-010": {"ports": [3, 4], "weight": 2, "delay": "500us"}, "no-__proto__": {"sec": 5}}, no={"dpid": "0x2a"}
    )
    odd["nodes"] |= {
        MARKUP: {"cloud": "two", "cpu": 1, "address": "fd00::1", "key": "1" * 64},
        "7": {"cloud": "one", "cpu": 0},
    }
    odd |= {"tunnels": {"mac": 2}, "objective": {"hops": 0.5}, "controllers": ["ssl:[fd00::9]:6653"]}
    (source := tmp_path / "odd.yaml").write_text(yaml.safe_dump(odd, sort_keys=False), encoding="utf-16")
    ui.page.get_by_role("link", name="Draw a substrate").click()
    ui.view.locator("input[type=file]").set_input_files(source)
    ui.node("010").locator(".body").click()
    ui.field("CPU").fill("77")
    with ui.page.expect_download() as download:
        ui.press("Download")
    download.value.save_as(saved := tmp_path / "saved.yaml")
    odd["nodes"]["010"]["cpu"] = 77
    assert load_substrate(saved) == load_substrate(odd)
    assert list(map(str, yaml.safe_load(saved.read_text())["nodes"])) == list(odd["nodes"])


def test_a_substrate_is_drawn_from_nothing(ui):
    ui.page.get_by_role("link", name="Draw a substrate").click()
    ui.press("Add the first switch")
    ui.press("‹ Clouds")
    ui.press("Add cloud")
    ui.press("Add switch")
    ui.press("Add link")
    ui.field("Security").fill("5")
    ui.field("Delay, ms").fill("18")
    expect(ui.view.locator(".viewport .link")).to_contain_text("18 ms")
    assert written(ui)["links"][0]["delay"] == 18
    expect(ui.view.locator(".viewport .link.encrypted")).to_have_count(1)
    drawn = load_substrate(written(ui))
    assert ([switch.cloud.name for switch in drawn.nodes.values()], drawn.links["s1", "s2"].sec) == (
        ["cloud1", "cloud2"],
        5,
    )


@pytest.mark.parametrize("example", ["clinic", "grid", "sessions"])
def test_a_request_goes_through_the_drawing_unchanged(ui, example):
    ui.yaml.fill((path := ROOT / f"policies/{example}.yaml").read_text())
    ui.see("A valid request")
    ui.field("Lifetime").fill("1h")
    assert load_request(written(ui)).to_dict() == load_request(path).to_dict() | {"lifetime": 3600}
    assert re.findall("#.*", ui.yaml.input_value()) == re.findall("#.*", path.read_text())


def test_search_finds_networks_and_switches_and_names_stay_text(ui, running):
    running.post(request("odd", **{MARKUP: node(1)}))
    running.post(pair("other"))
    ui.page.get_by_role("link", name="Live").click()
    ui.see("other")
    for word, shown in (("ODD", MARKUP), ("tru3", "Security")):
        ui.field("Search").fill(word)
        ui.field("Search").press("Enter")
        expect(ui.field("Details")).to_contain_text(shown)
    assert ui.page.locator("main img").count() == 0


def test_the_api_docs_come_from_the_controller(browser, running):
    with console(browser, running, "/docs") as ui:
        ui.see("/v1/vnrs/{name}/failover")


def test_it_asks_for_a_token_shows_only_the_tenants_networks_and_says_when_the_controller_is_gone(
    browser, start_controller, tmp_path
):
    (tmp_path / "s.json").write_text(json.dumps(substrate({"p-q": {"bw": 99}})))
    controller = start_controller("--state", tmp_path, "--substrate", tmp_path / "s.json")
    controller.post(pair("foreign"))
    controller.token = Tenants(str(tmp_path)).create_token("acme", admin=False)
    controller.post(pair("mine"))
    with console(browser, controller, color_scheme="dark") as ui:
        for token, answer in (("wrong", "That token is unknown"), (controller.token, "Sign out acme")):
            ui.page.get_by_label("Token").fill(token)
            ui.page.keyboard.press("Enter")
            ui.see(answer)
        expect(ui.view.locator("a.row")).to_have_text([re.compile("^mine")])
        expect(ui.page.locator("html")).to_have_attribute("data-theme", "dark")
        controller.stop()
        expect(ui.page.get_by_role("alert")).to_contain_text("The controller is unreachable")


def test_a_link_that_is_degraded_but_loses_no_small_frames_shows_its_mtu_as_the_cause(ui):
    ui.page.get_by_role("link", name="Live").click()
    # No switch is connected, so the page is told what a controller says of such a link.
    ui.page.evaluate("""async () => {
      const { world } = await import("/console/js/world.js");
      Object.assign(world.substrate.links[0], { health: "degraded", loss: 0, problem: "it needs an MTU of 1508" });
      world.dispatchEvent(new CustomEvent("substrate"));
    }""")
    expect(ui.view.locator(".link.degraded text")).to_have_text("▲ small MTU")
    expect(ui.view.get_by_role("row", name="degraded")).to_contain_text("small MTU")
