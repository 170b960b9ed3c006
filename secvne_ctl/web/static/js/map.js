// The substrate as it is now, with one embedding laid over it.
import { classes, figure, h, svg } from "./dom.js";
import { label } from "./labels.js";
import { layOut } from "./layout.js";
import { ROLES, SUBSTRATE_FRAME, abbreviations, aroundSwitch, cloudRegion, degradation, isDetoured, legend, line, linkLabel, middle, switchParts } from "./shapes.js";
import { Viewport } from "./viewport.js";

const SIDES = ["working", "backup"];
const CROWDED_LINKS = 60;

export const hopKey = (ends) => ends.toSorted().join("\n");

/** Which of a link's paths carry its traffic. In a preview, none does. */
function roleInUse(shown, link) {
  if (!shown.serving) return null;
  if (shown.serving === "backup" && link.backup.length) return "backup";
  return isDetoured(shown, link) ? "detour" : "working";
}

export class SubstrateMap {
  #layers = Object.fromEntries(["clouds", "routes", "links", "switches", "tags"].map((name) => [name, svg("g", { class: name })]));
  #drawn = new Map();
  #points = new Map();
  #shape = "";
  #overlay = null;
  #used = new Set();

  /** `onPick` gets the name of a switch that is clicked, or null. */
  constructor(onPick = () => {}) {
    this.viewport = new Viewport("Map of the substrate", (event) => onPick(event.target.closest("[data-switch]")?.dataset.switch ?? null), SUBSTRATE_FRAME);
    this.viewport.layers.append(...Object.values(this.#layers));
    this.element = h("div", { class: "map" }, this.viewport.element, legend(true));
  }

  /** Only what has changed is drawn again. */
  update(substrate) {
    const clouds = Map.groupBy(Object.keys(substrate.nodes), (name) => substrate.nodes[name].cloud);
    const ends = substrate.links.map((link) => link.between);
    const shape = JSON.stringify([[...clouds], ends]);
    const isNew = shape !== this.#shape;
    if (isNew) {
      [this.#shape, this.#points] = [shape, layOut(clouds, ends)];
      this.#drawn.clear();
      for (const layer of Object.values(this.#layers)) layer.replaceChildren();
      this.viewport.extent = this.#points.values();
      this.viewport.picture.classList.toggle("crowded", ends.length > CROWDED_LINKS);
    }
    [...clouds].forEach(([name, members], number) => {
      const { trust, health } = substrate.clouds[name];
      const points = members.map((member) => this.#points.get(member));
      this.#draw("clouds", name, [trust, health], () => cloudRegion(name, trust, points, number, health === "down" ? "down" : ""));
    });
    for (const link of substrate.links) this.#draw("links", hopKey(link.between), link, () => this.#link(link));
    for (const [name, node] of Object.entries(substrate.nodes)) this.#draw("switches", name, node, () => this.#switch(name, node));
    this.overlay(this.#overlay);
    if (isNew) this.viewport.fit();
  }

  /** Takes a network, a preview, `{picked: SWITCH}` or null. */
  overlay(shown) {
    this.#overlay = shown;
    const { nodes = {}, links = [] } = shown?.embedding ?? {};
    const paths = links.flatMap((link) => ROLES.flatMap((side) => (link[side] ?? []).map(({ path }) =>
      ({ side, path, serving: side === roleInUse(shown, link) }))));
    const places = Object.entries(nodes).flatMap(([name, sides]) => SIDES.filter((side) => sides[side]).map((side) => ({ name, side, sides })));
    this.#used = new Set([...paths.flatMap(({ path }) => path), ...places.map(({ side, sides }) => sides[side]), shown?.picked].filter((name) => this.#points.has(name)));

    const lanes = new Map();
    this.#layers.routes.replaceChildren(...paths.map(({ side, path, serving }) =>
      svg("g", { class: classes(`route ${side}`, { serving }) },
        svg("path", { class: "wire", d: this.#curves(path, lanes) }))));
    this.#layers.tags.replaceChildren(...places.filter(({ side, sides }) => this.#points.has(sides[side])).map(({ name, side, sides }) =>
      this.#tag(name, side, this.#points.get(sides[side]), sides.backup && side === shown.serving)));
    this.viewport.picture.classList.toggle("dimmed", Boolean(shown?.embedding));
    for (const node of this.#layers.switches.children) {
      node.classList.toggle("used", this.#used.has(node.dataset.switch));
      node.classList.toggle("picked", node.dataset.switch === shown?.picked);
    }
    this.viewport.refresh();
  }

  /** Brings the overlay into sight, if it is not. */
  reveal(switches = this.#used) {
    const points = [...switches].map((name) => this.#points.get(name));
    if (points.length && !this.viewport.shows(points)) this.viewport.fit(points);
  }

  #draw(layer, key, data, make) {
    const [id, state] = [`${layer}\n${key}`, JSON.stringify(data)];
    const old = this.#drawn.get(id);
    if (old?.state === state) return;
    const element = make();
    if (old) old.element.replaceWith(element);
    else this.#layers[layer].append(element);
    this.#drawn.set(id, { state, element });
  }

  #link({ between, tunnel, verified, health, problem, bw, bw_used: used, counted_sec: sec, delay, loss }) {
    const ends = between.map((name) => this.#points.get(name));
    const use = `${figure(used)}/${figure(bw)}`;
    const trouble = { down: "✕ down", degraded: `▲ ${degradation(loss)}` }[health] ?? (problem ? "▲ weaker" : null);
    const about = [tunnel, verified === false && "unverified", `sec ${sec}`, `${use} Mbit/s`, delay && `${figure(delay)} ms`, health, problem];
    return svg("g", { class: classes(`link ${tunnel} ${health}`, { busy: used, weaker: trouble && problem }) },
      svg("title", {}, `${between.join(" – ")}: ${about.filter(Boolean).join(", ")}`),
      svg("path", { class: "wire", d: line(...ends) }),
      (trouble || used > 0) && linkLabel(() => ends, [trouble ?? use]));
  }

  #switch(name, { cpu, cpu_used: used, sec, health, drained }) {
    const state = health === "down" ? "down" : drained ? "drained" : "";
    const use = `${figure(used)}/${figure(cpu)}`;
    return svg("g", { class: classes(`switch ${health}`, { drained }), "data-switch": name },
      svg("title", {}, `${name}: sec ${sec}, ${use} CPU, ${health}`),
      switchParts(() => this.#points.get(name), { name, level: health === "down" ? "✕" : figure(sec), detail: state || use },
        used > 0 && svg("circle", { class: "use", r: 20, pathLength: 100, "stroke-dasharray": `${(100 * used) / (cpu || used)} 100` })));
  }

  /** Each path bends away from its links, which stay visible, and from other paths on them. */
  #curves(path, lanes) {
    return path.slice(1).map((name, n) => {
      const ends = [path[n], name].toSorted();
      const [a, b] = ends.map((end) => this.#points.get(end));
      if (!a || !b) return "";
      const lane = (lanes.get(hopKey(ends)) ?? 0) + 1;
      lanes.set(hopKey(ends), lane);
      const bend = ((-1) ** lane * (14 + 14 * Math.ceil(lane / 2))) / Math.hypot(b[0] - a[0], b[1] - a[1]);
      const [x, y] = middle(a, b);
      return `M${a}Q${x + bend * (b[1] - a[1])},${y - bend * (b[0] - a[0])} ${b}`;
    }).join("");
  }

  #tag(name, side, point, serves) {
    return label(svg("g", { class: `tag ${side}` }, svg("rect", { rx: 10 }), svg("text")), {
      point: () => point,
      texts: abbreviations(name, [18]).map((each) => `${serves ? "▶ " : ""}${each}${side === "backup" ? " (backup)" : ""}`),
      // Over the switch if it can be, since the switch's name goes under it.
      places: (size, scale) => aroundSwitch(size, scale).map(([x, y]) => [x, -y]),
      padding: [8, 3],
    });
  }
}
