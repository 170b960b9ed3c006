import re

from playwright.sync_api import expect

from secvne_ctl.model import TunnelClass
from secvne_ctl.model.ports import link_port_address, spare_port_address
from tests.support import loss, namespaces
from tests.support.browser import chromium, console
from tests.support.processes import away, run, wait_for
from tests.support.specs import link, node, pair, request
from tests.support.traffic import Tap, pings, udp_frame


def test_a_network_is_drawn_deployed_pinged_failed_over_and_deleted(api, lab):
    with chromium() as browser, console(browser, api) as ui:
        ui.view.get_by_role("link", name="Draw a network").click()
        ui.press("Add the first node")
        ui.press("Add node")
        ui.field("Availability").select_option(label="Backup in another cloud")
        ui.press("Add link")
        ui.press("Preview")
        ui.see("It fits")
        ui.press("Deploy")
        expect(ui.view.locator(".tag")).to_have_text(["n1", "▶ n2", "n2 (backup)"])
        network = namespaces.plugged_in(api, "my-network")
        assert pings("my-network.h1", "10.0.0.2")
        expect(ui.view.get_by_role("row", name="n1 › n2").get_by_role("cell").nth(2)).to_have_text(re.compile("[1-9]"))

        lab.fault("cut", *network["embedding"]["links"][0]["working"][0]["path"][:2])
        expect(ui.view.locator(".link.down")).to_contain_text("✕ down")
        expect(ui.view.locator(".tag")).to_have_text(["n1", "n2", "▶ n2 (backup)"])
        expect(ui.view.locator(".history b")).to_have_text(["healed", "failed over", "admitted"])
        assert pings("my-network.h1", "10.0.0.2")

        for answer, left in (("Cancel", ["my-network"]), ("Delete", [])):
            ui.press("Delete")
            ui.page.get_by_role("dialog").get_by_role("button", name=answer).click()
            wait_for(lambda left=left: api.names() == left)
        ui.see("No networks yet")


def test_the_console_and_the_command_show_the_paths_that_a_waiting_update_still_uses(deploy, api, lab, secvne):
    lab.fault("restore")
    wait_for(lambda: not api.unwell(), 40)
    deploy(pair("t", "pub1", "pub2"))
    with away(api, lab, "pub3"), chromium() as browser, console(browser, api) as ui:
        rules = api.call("PUT", "/v1/vnrs/t", json=pair("t", "pub1", "pub3")).json()["rules"]
        ui.page.goto(f"{api.url}/#/live/t")
        ui.see("Earlier paths, still in use")
        ui.see(f"up to {rules}")
        earlier = secvne("show", "t")[1].partition("a change is preparing")[2]
    assert "pub1 > pub2" in earlier


def test_both_show_a_detour_in_use_a_side_that_is_not_ready_and_a_missing_host(deploy, api, lab, secvne):
    def said(*command):
        return " ".join(secvne(*command)[1].split())

    def unplug(side):
        run("ip", "-n", "t.h2", "link", "set", side, "down")

    # The only way round leads over the backup's switch, so it stays a detour, and never becomes the working path.
    ends = {"a": node(1, at="pub1"), "b": node(2, at="pub2", avail=1)}
    deploy(request("t", link("a", "b", detour=True, clouds=["public"]), **ends))
    with chromium() as browser, console(browser, api, "/#/live/t") as ui:
        in_use, host = ui.view.locator(".routes .serving"), ui.view.get_by_role("row", name="h2 on b")
        ui.see("backup side, ready")
        expect(in_use).to_have_class("route working serving")

        lab.fault("cut", "pub1", "pub2")
        ui.see("▶ detour, in use")
        expect(in_use).to_have_class("route detour serving")
        assert "detour, in use 10 pub1 > pub3 > pub2" in said("show", "t")
        assert "in use, in place of pub1 > pub2, 1 ms, down" in said("trace", "t", "h1", "h2")
        assert re.search("READY DETOURED t .* yes a-b$", said("list"))

        unplug("backup")
        ui.see("backup side, not ready")
        expect(host).to_contain_text("livebackup: absent")
        ui.press("Fail over")
        expect(ui.page.get_by_role("dialog")).to_contain_text("The backup side is not ready")
        ui.page.get_by_role("button", name="Cancel").click()

        [port] = (each["name"] for each in api.network("t")["ports"] if each["side"] == "backup")
        run("ip", "link", "set", port, "address", spare_port_address(port))
        expect(host).to_contain_text("livebackup: spare")
        ui.see("backup side, ready")
        run("ip", "link", "set", port, "address", "06:00:00:00:00:02")
        ui.see("backup side, not ready")

        unplug("working")
        expect(host).to_contain_text("missing")
        assert api.network("t")["serving"] == "working"
        ui.press("Fail over")
        ui.page.get_by_role("button", name="Fail over anyway").click()
        ui.see("▶ backup side")
    assert "warning: the backup side is not ready: it lacks host h2" in said("failover", "t", "--to", "backup")
    lab.fault("restore")


def test_both_show_a_link_that_loses_frames_with_its_loss(api, secvne):
    with loss.at_the_sender("tru1", "tru3", 30), chromium() as browser, console(browser, api) as ui:
        wait_for(lambda: api.unwell().get("tru1-tru3") == "degraded", 90)
        expect(ui.view.locator(".link.degraded text")).to_have_text(re.compile(r"▲ [\d.]+% loss"))
        expect(ui.view.get_by_role("row", name="tru3")).to_contain_text(re.compile(r"degraded[\d.]+% loss"))
        assert re.search(r"^tru1 - tru3 .* degraded .* [\d.]+%$", secvne("substrate")[1], re.M)


def test_both_show_a_tunnel_that_is_weaker_than_the_file_says_and_one_that_is_unverified(api, secvne):
    def claim(port, address):
        run("ip", "link", "set", "dev", port, "address", address)

    claim("pri1-pri2", link_port_address("pri1-pri2", TunnelClass.MAC))
    claim("pri2-pri3", "06:00:00:00:00:01")
    try:
        with chromium() as browser, console(browser, api) as ui:
            expect(ui.view.get_by_role("row", name="pri1 – pri2")).to_contain_text("macshould be encrypted")  # noqa: RUF001
            ui.see("link pri2-pri3 is unverified and counts as plain")
            expect(ui.view.locator(".map .links .link.mac text", has_text="▲ weaker")).to_have_count(1)
        assert re.search(r"^pri1 - pri2 +5 +mac .* link pri1-pri2 has a mac tunnel$", secvne("substrate")[1], re.M)
    finally:
        for port in ("pri1-pri2", "pri2-pri3"):
            claim(port, link_port_address(port, TunnelClass.ENCRYPTED))


def test_both_show_why_frames_were_dropped(deploy, api, secvne):
    deploy(request("t", a=node(1, 2)) | {"acl": [{"action": "deny", "protocol": "udp"}]})
    Tap("t.h1").send(*[udp_frame(b"denied")] * 3, *[udp_frame(b"forged", ip_src="10.0.0.9")] * 2)
    with chromium() as browser, console(browser, api, "/#/live/t") as ui:
        for why, count in (("forged ip", "2"), ("forged by h1", "2"), ("by acl[0]", "3")):
            expect(ui.view.get_by_role("row", name=why).get_by_role("cell").nth(1)).to_have_text(count)
    assert "forged ip 2 acl 3 forged by h1 2 by acl[0]: deny protocol udp 3" in " ".join(secvne("show", "t")[1].split())
