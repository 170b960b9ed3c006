"""How soon the console shows a failure, and how it keeps up with size. With a folder, it leaves screenshots there.

sudo .venv/bin/python -m benchmarks.console [FOLDER]
"""

import json
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.controller import small
from secvne_ctl.spec.topology.generator import generate
from tests.support import namespaces
from tests.support.browser import PAINTED, Console, chromium, console
from tests.support.processes import ROOT, Controller, Lab, run, wait_for


def timed(ui: Console, act: Callable[[], object], shown: str) -> float:
    started = time.perf_counter()
    act()
    while not ui.view.locator(shown).count():
        time.sleep(0.005)
    ui.page.evaluate(PAINTED)
    return time.perf_counter() - started


def shoot(ui: Console, name: str) -> None:
    for folder in sys.argv[1:]:
        ui.page.evaluate("document.getElementById('toasts').replaceChildren()")
        ui.page.screenshot(path=Path(folder, f"{name}.png"))


def failure(browser: object) -> None:
    with (
        Controller() as controller,
        Lab("--no-cli", bfd_ms=None) as lab,
        console(browser, controller, "/#/live/shop") as ui,
    ):
        for example in ("shop", "clinic", "grid", "staging"):
            controller.call("POST", "/v1/vnrs", data=(ROOT / f"policies/{example}.yaml").read_bytes())
        times = []
        for number in range(5):
            wait_for(lambda: not controller.unwell(), 60)
            controller.await_state("shop", "active")
            network = namespaces.plugged_in(controller, "shop")
            port = "-".join(network["embedding"]["links"][0][network["serving"]][0]["path"][:2])
            other = "backup" if network["serving"] == "working" else "working"
            shown = f".viewport:has(.link.down) .route.serving.{other}"
            times.append(timed(ui, lambda port=port: run("ip", "link", "set", port, "down"), shown))
            wait_for(lambda: controller.events("shop")[-1].endswith("healed"))
            if not number:
                time.sleep(1)
                shoot(ui, "console")
            lab.fault("restore")
        print(f"a cut link and its failover show after {statistics.median(times):.2f} s, at worst {max(times):.2f} s")


def size(browser: object, switches: int, networks: int) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(generate("random", switches, 0, 4 / switches), file)
        file.flush()
        with Controller("--substrate", file.name, "--solver", "heuristic") as controller:
            for number in range(networks):
                controller.post(small(f"n{number}", number, hosts=True)).raise_for_status()
            name = next(
                n["name"] for n in controller.get("/v1/vnrs")["items"] if len(n["ports"]) > len(n["request"]["nodes"])
            )
            with console(browser, controller) as ui:
                steps = {
                    "load": (ui.page.reload, "a.row"),
                    "search": (lambda: ui.field("Search").fill(name), f"a.row:nth-of-type(1)[data-key='{name}']"),
                    "select": (lambda: ui.page.keyboard.press("Enter"), ".route"),
                    "failover": (lambda: controller.call("POST", f"/v1/vnrs/{name}/failover"), ".route.serving.backup"),
                    "zoom": (lambda: ui.field("Zoom out").dispatch_event("click"), ".route"),
                }
                taken = ", ".join(f"{step} {timed(ui, *how):.2f} s" for step, how in steps.items())
                print(f"{switches:4} switches, {networks:5} networks: {taken}", flush=True)
                shoot(ui, f"size-{switches}")


if __name__ == "__main__":
    with namespaces.sandbox(), chromium() as running:
        failure(running)
        size(running, 50, 100)
        size(running, 500, 1000)
