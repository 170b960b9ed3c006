"""What the console shows can be read on a laptop. All sizes are measured on the screen, in pixels."""

import json
from itertools import combinations

import pytest
import yaml
from playwright.sync_api import expect

from secvne_ctl.spec.topology.generator import generate
from tests.support.browser import PAINTED, centre, console
from tests.support.processes import ROOT, Controller
from tests.support.specs import link, node, request

LAPTOPS = [{"width": 1440, "height": 900}, {"width": 1366, "height": 768}, {"width": 1280, "height": 720}]
SMALLEST_TEXT = 12
PAPER = (ROOT / "topologies/paper-25.yaml").read_text()

MEASURE = """(viewport) => {
  const box = (element) => {
    const [{ x, y, width, height }, { a, d, e, f }] = [element.getBBox(), element.getScreenCTM()];
    return { left: a * x + e, top: d * y + f, right: a * (x + width) + e, bottom: d * (y + height) + f };
  };
  const owner = (element) => Object.values(element.closest("[data-switch], [data-node]")?.dataset ?? {}).at(-1);
  const shown = (selector) => [...viewport.querySelectorAll(selector)].filter((each) => each.getClientRects().length);
  return {
    frame: viewport.getBoundingClientRect().toJSON(),
    buttons: viewport.querySelector(".zoom").getBoundingClientRect().toJSON(),
    bodies: shown(".body").map((body) => ({ owner: owner(body), ...box(body) })),
    labels: shown("text").filter((text) => text.textContent).map((text) => ({
      text: text.textContent, owner: owner(text), isName: text.matches(".name"), ...box(text),
      size: parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a,
    })),
  };
}"""


def overlap(a, b):
    return all(
        min(a[end], b[end]) - max(a[start], b[start]) > 1 for start, end in (("left", "right"), ("top", "bottom"))
    )


def within(frame, box):
    return all(
        frame[start] <= box[start] and box[end] <= frame[end] for start, end in (("left", "right"), ("top", "bottom"))
    )


def legible(ui):
    """Checks every label in sight, and returns them."""
    ui.page.evaluate(PAINTED)
    picture = ui.view.locator(".viewport:visible").evaluate(MEASURE)
    labels = [label for label in picture["labels"] if overlap(label, picture["frame"])]
    assert {label["text"]: label["size"] for label in labels if label["size"] < SMALLEST_TEXT - 0.05} == {}
    assert [(a["text"], b["text"]) for a, b in combinations(labels, 2) if overlap(a, b)] == []
    assert [label["text"] for label in labels if not within(picture["frame"], label)] == []
    assert [label["text"] for label in labels if overlap(label, picture["buttons"])] == []
    covered = ((label, body) for label in labels for body in picture["bodies"] if label["owner"] != body["owner"])
    assert [(label["text"], body["owner"]) for label, body in covered if overlap(label, body)] == []
    return labels


def names(ui):
    """The name that shows for each switch or node."""
    return {label["owner"]: label["text"] for label in legible(ui) if label["isName"] and label["owner"]}


def on_each_laptop(ui):
    for size in LAPTOPS:
        ui.page.set_viewport_size(size)
        yield


def renamed(substrate, name):
    substrate["nodes"] = {name(old): switch for old, switch in substrate["nodes"].items()}
    substrate["links"] = [each | {"between": list(map(name, each["between"]))} for each in substrate["links"]]
    return substrate


def in_many_clouds(substrate):
    """As `import --cloud-by Country` makes them: one large cloud, and many of one or two switches."""
    for number, switch in enumerate(substrate["nodes"].values()):
        switch["cloud"] = "Germany" if number < 10 else f"Country {number * 2 // 3}"
    return substrate | {"clouds": {switch["cloud"]: {} for switch in substrate["nodes"].values()}}


SUBSTRATES = {
    "paper-25": yaml.safe_load(PAPER),
    "long names": renamed(generate("waxman", 25, 1, 0.15), lambda name: f"frankfurt-am-main-edge-{name}"),
    "many clouds": in_many_clouds(generate("random", 25, 2, 0.12)),
    "50 switches": generate("random", 50, 3, 0.1),
}


@pytest.fixture(scope="module")
def substrate_file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("legibility") / "substrate.yaml").write_text(PAPER)
    return path


@pytest.fixture(scope="module")
def running(substrate_file):
    with Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0, "--substrate", substrate_file) as controller:
        yield controller


@pytest.fixture
def ui(browser, running):
    with console(browser, running) as ui:
        yield ui
    for name in running.names():
        running.delete(name)


@pytest.fixture
def serve(ui, running, substrate_file):
    def serve(substrate):
        substrate_file.write_text(json.dumps(substrate))
        running.call("POST", "/v1/substrate/reload").raise_for_status()
        expect(ui.view.locator("[data-switch]")).to_have_count(len(substrate["nodes"]))
        expect(ui.switch(next(iter(substrate["nodes"])))).to_be_attached()
        expect(ui.view.locator(".links .link")).to_have_count(len(substrate["links"]))

    return serve


def draw(ui, kind, text):
    ui.page.locator("nav").get_by_role("link", name=f"Draw a {kind}").click()
    expect(ui.page.locator("nav [aria-current]")).to_contain_text(kind)
    ui.view.locator("input[type=file]").set_input_files({"name": "a.yaml", "mimeType": "", "buffer": text.encode()})
    expect(ui.view.locator(".verdict")).not_to_be_empty()


@pytest.mark.parametrize("substrate", SUBSTRATES.values(), ids=SUBSTRATES)
def test_every_switch_has_a_name_that_can_be_read_and_told_apart_on_the_map_and_in_the_editor(ui, serve, substrate):
    for show in (lambda: serve(substrate), lambda: draw(ui, "substrate", yaml.safe_dump(substrate))):
        show()
        for _ in on_each_laptop(ui):
            shown = names(ui)
            assert shown.keys() == substrate["nodes"].keys()
            assert len(set(shown.values())) == len(shown)


def test_a_networks_nodes_hide_no_name_of_a_switch_or_cloud_and_zooming_shrinks_no_label(ui, running, serve):
    serve(SUBSTRATES["paper-25"])
    running.post(yaml.safe_load((ROOT / "policies/grid.yaml").read_text())).raise_for_status()
    ui.view.get_by_role("link", name="grid").click()
    expect(ui.view.locator(".tag")).to_have_count(4)
    wanted = {"▶ control", "control (backup)", "▶ field", "field (backup)", "public", "trusted", "private"}
    for _ in on_each_laptop(ui):
        assert {label["text"] for label in legible(ui)} >= wanted | SUBSTRATES["paper-25"]["nodes"].keys()
    for key in ("+", "+", "ArrowLeft", "+", "0", "-", "-", "-"):
        ui.view.locator(".viewport > svg").press(key)
        assert names(ui)


def test_a_name_that_finds_no_room_shows_under_the_pointer_and_when_searched_for(ui, serve):
    serve(substrate := renamed(generate("random", 100, 4, 0.05), lambda name: f"Amsterdam {name}"))
    hidden = sorted(substrate["nodes"].keys() - names(ui).keys())
    assert 2 <= len(hidden) < 80
    ui.page.mouse.move(*centre(ui.switch(hidden[0]).locator(".body")))
    expect(ui.switch(hidden[0]).locator(".name")).to_be_visible()
    ui.field("Search").fill(hidden[-1])
    ui.press(f"{hidden[-1]} switch")
    assert names(ui)[hidden[-1]] == hidden[-1]


@pytest.mark.parametrize("size", [4, 14])
def test_a_request_can_be_read_in_the_editor_and_a_small_one_with_all_its_demands(ui, size):
    nodes = {f"database-{n}": node(n + 1, sec=1.2, trust=1.2, avail="other-cloud") for n in range(size)}
    links = (link(f"database-{n}", f"database-{(n + 1) % size}", sec=1.2) for n in range(size))
    draw(ui, "network", yaml.safe_dump(request("t", *links, **nodes)))
    for _ in on_each_laptop(ui):
        assert names(ui) == {name: name for name in nodes}
        if size == 4:
            texts = [label["text"] for label in legible(ui)]
            demands = ("cpu 1 · sec 1.2 · trust 1.2", "with a backup", "10 Mbit/s · sec 1.2")
            assert list(map(texts.count, demands)) == [4, 4, 4]


def test_long_lines_of_yaml_wrap_and_each_keeps_its_number(ui):
    text = f"# {'x' * 300}\n#\t{'日本語 ' * 40}\n{PAPER}".replace(
        "s25: {cloud: private, cpu: 82", "s25: {cloud: private, cpu: -1"
    )
    faulty = next(number for number, line in enumerate(text.splitlines(), 1) if "cpu: -1" in line)
    draw(ui, "substrate", text)
    for _ in on_each_laptop(ui):
        hidden = ui.yaml.evaluate("(it) => [it.scrollWidth - it.clientWidth, it.scrollHeight - it.clientHeight]")
        assert hidden == [0, 0]
    ui.view.get_by_role("button", name=f"Line {faulty}").click()
    mark = ui.view.locator(".code .faulty")
    expect(mark).to_be_in_viewport(ratio=1)
    # A click at the height of the mark lands in the line that has the error.
    ui.page.mouse.click(*centre(mark))
    assert ui.yaml.evaluate("(it) => it.value.slice(0, it.selectionStart).split('\\n').length") == faulty
    ui.page.keyboard.press("Control+End")
    ui.page.keyboard.type("\n\n# end")
    expect(ui.view.locator(".code li").last).to_be_in_viewport(ratio=1)
