// The live view: the networks, the map, and the details of what is picked.
import { call, networkPath } from "./api.js";
import { networkDetails, overview, switchDetails, trafficDetails } from "./details.js";
import { ask, badge, button, empty, fill, h, toast } from "./dom.js";
import { SubstrateMap } from "./map.js";
import { otherSide } from "./shapes.js";
import { world } from "./world.js";

const MOST_LISTED = 150;
const TRAFFIC_MS = 2000;
const WORST_FIRST = ["down", "degraded", "pending", "active"];

const byName = new Intl.Collator([], { numeric: true }).compare;

/** `edit` opens a network in the editor. */
export function live(edit) {
  let [name, picked, listed] = [null, null, MOST_LISTED];
  const map = new SubstrateMap(pick);
  const search = h("input", {
    type: "search", placeholder: "Network, switch or cloud", "aria-label": "Search",
    oninput: drawList,
    onkeydown: (event) => event.key === "Enter" && list.querySelector("a, button")?.click(),
  });
  const list = h("div", { class: "list", onkeydown: step });
  const panel = h("aside", { class: "panel", "aria-label": "Details" });
  const traffic = h("div");
  const element = h("section", { class: "live" },
    h("aside", { class: "side", "aria-label": "Networks" }, search, list), map.element, panel);

  const go = (to) => (location.hash = to ? `#/live/${encodeURIComponent(to)}` : "#/live");
  const complain = (error) => toast(error.message, "bad");
  const actions = {
    close: () => pick(null),
    async failOver() {
      const { name: moved, serving, ready } = world.networks.get(name);
      const to = otherSide(serving);
      const body = h("p", {}, `The ${to} side is not ready. What it lacks is unreachable for as long as it serves.`);
      if (ready !== false || await ask({ title: `Fail ${moved} over?`, body, confirm: "Fail over anyway", danger: true })) {
        // The side is named, since the network may have failed over by itself while the question stood.
        await call("POST", `${networkPath(moved)}/failover?to=${to}`).catch(complain);
      }
    },
    edit: () => edit(world.networks.get(name)),
    async remove() {
      const { name: doomed, etag } = world.networks.get(name);
      const body = h("p", {}, "Its hosts lose their connections at once. This cannot be undone.");
      if (await ask({ title: `Delete ${doomed}?`, body, confirm: "Delete", danger: true })) {
        await call("DELETE", networkPath(doomed), { headers: { "If-Match": etag } }).then(() => {
          toast(`${doomed} is deleted.`);
          go(null);
        }, complain);
      }
    },
  };

  function pick(switchName) {
    [picked, name] = [switchName, null];
    go(null);
    drawAll();
    map.reveal();
  }

  function step(event) {
    const items = [...list.querySelectorAll("a, button")];
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    items[items.indexOf(document.activeElement) + by]?.focus();
  }

  function drawList() {
    const word = search.value.trim().toLowerCase();
    const matches = (text) => text.toLowerCase().includes(word);
    const found = [...world.networks.values()].filter((network) => matches(network.name))
      .sort((a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state) || byName(a.name, b.name));
    const { nodes = {}, clouds = {} } = (word && world.substrate) || {};
    const place = (label, kind, onclick) =>
      h("button", { class: "row", "data-key": `${kind} ${label}`, onclick }, h("span", {}, label), h("span", { class: "quiet" }, kind));
    const places = [
      ...Object.keys(clouds).filter(matches).map((cloud) =>
        place(cloud, "cloud", () => map.reveal(Object.keys(nodes).filter((each) => nodes[each].cloud === cloud)))),
      ...Object.keys(nodes).filter(matches).sort(byName).slice(0, 20).map((each) => place(each, "switch", () => pick(each))),
    ];
    const rows = found.slice(0, listed).map((network, number) =>
      h("a", {
        class: "row", href: `#/live/${encodeURIComponent(network.name)}`, "data-key": network.name,
        "aria-current": network.name === name && "true", tabindex: number && network.name !== name ? -1 : 0,
      }, h("span", {}, network.name), badge(network.state)));
    const more = () => {
      listed += MOST_LISTED;
      drawList();
    };
    fill(list,
      places.length > 0 && [h("h3", {}, "On the map"), places],
      found.length > 0 && [h("h3", {}, `Networks · ${found.length}`), rows],
      found.length > listed && button("Show more", more, { class: "flat" }),
      !found.length && !places.length && world.substrate && (word
        ? empty("Nothing by that name")
        : empty("No networks yet", h("p", {}, "Say how secure and how available each part must be, and see where it lands."),
          h("a", { class: "button primary", href: "#/request" }, "Draw a network"))));
  }

  function drawPanel() {
    const network = world.networks.get(name);
    if (picked && !(picked in world.substrate.nodes)) picked = null;
    fill(panel, network ? networkDetails(network, actions, traffic)
      : picked ? switchDetails(picked, world.substrate, world.networks, actions.close) : overview(world.substrate));
    map.overlay(network ?? (picked && { picked }));
  }

  function drawAll() {
    drawList();
    drawPanel();
  }

  async function count() {
    const asked = name;
    if (!world.networks.has(asked) || element.hidden || document.hidden) return;
    const counts = await call("GET", `${networkPath(asked)}/traffic`).catch(() => null);
    if (counts && asked === name) fill(traffic, trafficDetails(counts));
  }

  world.on("substrate", () => {
    map.update(world.substrate);
    if (!world.networks.has(name)) drawPanel();
  });
  world.on("networks", (names) => {
    drawList();
    if (names.has(name) || picked) drawPanel();
  });
  setInterval(count, TRAFFIC_MS);

  return {
    element,
    show(wish) {
      name = wish ?? null;
      if (name) picked = null;
      fill(traffic);
      drawAll();
      map.reveal();
      count();
    },
  };
}
