"""The console in headless Chromium."""

import contextlib
import shutil

from playwright.sync_api import expect, sync_playwright

from tests.support.processes import wait_for

expect.set_options(timeout=20_000)

PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium")
    assert path, "these tests need Chromium, which scripts/test installs"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])


@contextlib.contextmanager
def console(browser, controller, path="/", **options):
    """Any script error, breach of the content security policy, or call to another host is a failure."""
    faults = []
    with browser.new_context(viewport={"width": 1366, "height": 768}, **options) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on(
            "request", lambda sent: sent.url.startswith((controller.url, "data:", "blob:")) or faults.append(sent.url)
        )
        page.goto(controller.url + path)
        yield Console(page)
    assert faults == []


def centre(element):
    """An element has no box for the moment in which it is drawn anew."""
    box = wait_for(element.bounding_box)
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


class Console:
    """What a user sees is looked up in the view that shows."""

    def __init__(self, page):
        self.page = page
        self.view = page.locator("main > section:not([hidden])")
        self.yaml = self.view.get_by_label("YAML", exact=True)

    def press(self, label):
        self.view.get_by_role("button", name=label, exact=True).click()

    def field(self, label):
        return self.view.get_by_label(label, exact=True)

    def node(self, name):
        return self.view.locator(f'[data-node="{name}"]')

    def switch(self, name):
        return self.view.locator(f'[data-switch="{name}"]')

    def see(self, text):
        expect(self.page.get_by_text(text).locator("visible=true").first).to_be_visible()

    def drag(self, element, to):
        self.page.mouse.move(*centre(element))
        self.page.mouse.down()
        self.page.mouse.move(*to, steps=4)
        self.page.mouse.up()
