import re

from playwright.sync_api import expect

from tests.support import namespaces
from tests.support.browser import chromium, console
from tests.support.processes import away, wait_for
from tests.support.specs import pair
from tests.support.traffic import pings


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
