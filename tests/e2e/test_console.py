import re

from playwright.sync_api import expect

from tests.support import namespaces
from tests.support.browser import chromium, console
from tests.support.processes import wait_for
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
