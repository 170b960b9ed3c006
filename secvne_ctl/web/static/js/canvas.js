// The drawing of a draft. What is selected is {node: NAME}, {link: INDEX} or {}.
import { CARD_WIDTH, LINK_GAPS, REQUEST_FRAME, cardParts } from "./card.js";
import { classes, fill, focusOn, svg } from "./dom.js";
import { addLink, addNode, endsOf, remove } from "./edits.js";
import { layOut, spots } from "./layout.js";
import { SUBSTRATE_FRAME, cloudRegion, line, linkLabel, shortened, switchParts } from "./shapes.js";
import { ARROWS, Viewport, drag } from "./viewport.js";

const STEP = 20;
const CROWDED_LINKS = 60;

export class Canvas {
  selected = {};
  /** The node at which a new link starts, while its other end is being chosen. */
  connecting = null;
  #wires = new Map();

  /** `onSelect` is told whether the form should get the focus. */
  constructor(draft, kind, onSelect) {
    Object.assign(this, { draft, kind, onSelect, isRequest: kind.name === "request" });
    this.viewport = new Viewport(`Drawing. N adds a ${kind.noun}`, (event) => this.#tap(event), this.isRequest ? REQUEST_FRAME : SUBSTRATE_FRAME);
    this.viewport.element.addEventListener("keydown", (event) => this.#key(event), { capture: true });
    this.viewport.picture.addEventListener("dblclick", (event) => event.target.closest("[data-key]") || this.add(this.viewport.pointAt(event)));
  }

  add(spot = this.#freeSpot()) {
    const node = addNode(this.draft, this.kind, spot);
    this.select({ node });
    if (!this.viewport.shows([spot])) this.viewport.fit();
    focusOn(this.viewport.layers, `node ${node}`);
  }

  connect() {
    this.connecting = this.connecting ? null : this.selected.node;
    this.select(this.selected);
    focusOn(this.viewport.layers, `node ${this.selected.node}`);
  }

  remove() {
    remove(this.draft, this.selected);
    this.select({});
    this.viewport.picture.focus();
  }

  select(selected, toForm = false) {
    if (this.connecting && selected.node !== this.connecting) {
      const from = this.connecting;
      this.connecting = null;
      if (selected.node) selected = { link: addLink(this.draft, this.kind, from, selected.node) };
    }
    this.selected = selected;
    this.draw();
    this.onSelect(toForm);
  }

  draw() {
    const { draft } = this;
    const [nodes, links] = [draft.list("nodes"), draft.list("links")];
    const ghosts = draft.implied.filter((each) => typeof each === "string" && !nodes.some(({ name }) => name === each) && draft.plan.sections.policy);
    const names = new Set([...nodes.map(({ name }) => name), ...ghosts]);
    if (!names.has(this.selected.node) && !links[this.selected.link]) this.selected = {};
    const isFresh = this.#place(names, nodes, links);
    const drawable = (ends) => ends.length === 2 && ends.every((end) => names.has(end));
    this.#wires.clear();
    fill(this.viewport.layers,
      svg("g", {}, this.#clouds()),
      draft.implied.filter(Array.isArray).filter(drawable).map((ends) => this.#wire(ends, { class: "link virtual ghost" }, "by the policy")),
      links.map((link, index) => drawable(endsOf(link)) && this.#link(link, index)),
      ghosts.map((name) => this.#node({ name })),
      nodes.map((node) => this.#node(node)));
    this.viewport.picture.classList.toggle("crowded", links.length > CROWDED_LINKS);
    this.viewport.picture.classList.toggle("connecting", Boolean(this.connecting));
    this.viewport.extent = [...names].map((name) => draft.spots.get(name));
    if (isFresh) this.viewport.fit();
    this.viewport.refresh();
  }

  /** Gives a spot to each node that has none. Returns whether that changed the picture. */
  #place(names, nodes, links) {
    const missing = [...names].filter((name) => !this.draft.spots.get(name));
    if (missing.length < names.size) {
      for (const name of missing) this.draft.spots.set(name, this.#freeSpot());
    } else if (this.isRequest) {
      spots(names.size, 230).forEach((spot, n) => this.draft.spots.set(missing[n], [1.15 * spot[0], spot[1]]));
    } else {
      const clouds = Map.groupBy(missing, (_, n) => nodes[n].fields.cloud);
      this.draft.spots = layOut(clouds, links.map(endsOf).filter((ends) => ends.length === 2));
    }
    return missing.length > 0;
  }

  #freeSpot() {
    const [[x, y], taken] = [this.viewport.centre, [...this.draft.spots.values()].filter(Boolean)];
    const [across, down] = this.isRequest ? [280, 170] : [150, 130];
    for (let ring = 0; ; ring++) {
      for (const row of [0, 1, -1, 2, -2].map((each) => each * Math.min(ring, 1))) {
        for (const column of [-0.5 - Math.max(0, ring - 1), 0.5 + Math.max(0, ring - 1)]) {
          const spot = [x + column * across, y + row * down];
          if (taken.every(([px, py]) => Math.abs(px - spot[0]) > 0.8 * across || Math.abs(py - spot[1]) > 0.8 * down)) return spot;
        }
      }
    }
  }

  #clouds() {
    return this.draft.list("clouds").map(({ name, fields }, number) => {
      const points = this.draft.list("nodes").filter((node) => node.fields.cloud === name).map((node) => this.draft.spots.get(node.name));
      return points.length > 0 && cloudRegion(name, fields.trust ?? 1, points, number);
    });
  }

  #hasError(path) {
    return this.draft.errors.some(({ field }) => `${field}.`.startsWith(`${path}.`));
  }

  #link(link, index) {
    const [ends, faulty] = [endsOf(link), this.#hasError(`links[${index}]`)];
    const [first = "", ...rest] = this.kind.linkLines(link.fields).filter(Boolean);
    return this.#wire(ends, {
      class: classes(`link ${this.kind.linkClass(link.fields, this.draft.plan.sections)}`, { picked: this.selected.link === index, faulty }),
      tabindex: -1, role: "button", "aria-label": `Link ${ends.join(" – ")}`, "data-key": `link ${index}`, "data-link": index,
    }, `${faulty ? "⚠ " : ""}${first}`, ...rest);
  }

  #wire(ends, attributes, ...lines) {
    const points = () => ends.map((end) => this.draft.spots.get(end));
    const paths = [svg("path", { class: "grip" }), svg("path", { class: "wire" })];
    const follow = () => paths.forEach((path) => path.setAttribute("d", line(...points())));
    const whole = lines.map((text) => shortened(String(text), 32));
    // Short of room, each demand gets a line of its own; and then only those of the first line show.
    const texts = [whole[0].split(" · "), whole.flatMap((text) => text.split(" · ")), whole].map((each) => each.join("\n"));
    follow();
    for (const end of ends) this.#wires.set(end, [...(this.#wires.get(end) ?? []), follow]);
    return svg("g", attributes, paths, linkLabel(points, texts, this.isRequest ? LINK_GAPS : [0]));
  }

  #node({ name, fields }) {
    const faulty = this.#hasError(`nodes.${name}`);
    const lines = fields ? this.kind.nodeLines(fields) : ["by the policy", ""];
    const [point, title] = [() => this.draft.spots.get(name), `${faulty ? "⚠ " : ""}${name}`];
    const handle = svg("circle", { class: "handle", cx: this.isRequest ? CARD_WIDTH / 2 : 24, r: 8 }, svg("title", {}, "Drag to connect"));
    const parts = this.isRequest
      ? cardParts(point, { name: title, lines, hasBackup: fields && this.kind.isReplicated(fields) }, handle)
      : switchParts(point, { name: title, level: lines[0], detail: lines[1] }, handle);
    return svg("g", {
      class: classes(this.isRequest ? "node" : "switch", { picked: this.selected.node === name, ghost: !fields, faulty }),
      tabindex: 0, role: "button", "data-key": `node ${name}`, "data-node": name,
      "aria-label": `${this.kind.noun} ${name}${faulty ? ", has an error" : ""}`,
      onpointerdown: (event) => this.#grab(event, name),
    }, parts);
  }

  #tap(event) {
    const index = event.target.closest("[data-link]")?.dataset.link;
    // Drawing anew would swallow a double click.
    if (index || this.connecting || Object.keys(this.selected).length) this.select(index ? { link: Number(index) } : {});
  }

  #grab(start, name) {
    start.stopPropagation();
    const [from, origin] = [this.draft.spots.get(name), this.viewport.pointAt(start)];
    if (start.target.classList.contains("handle")) return this.#pullLink(start, name);
    drag(start, (event) => {
      const spot = this.viewport.pointAt(event).map((value, axis) => from[axis] + value - origin[axis]);
      this.draft.spots.set(name, spot);
      this.#wires.get(name)?.forEach((follow) => follow());
      fill(this.viewport.layers.firstChild, this.#clouds());
      this.viewport.refresh();
    }, (moved) => {
      const to = this.draft.spots.get(name);
      this.draft.spots.set(name, from);
      if (moved) this.draft.edit(() => this.draft.spots.set(name, to));
      this.select({ node: name });
    });
  }

  #pullLink(start, name) {
    const band = this.viewport.layers.appendChild(svg("path", { class: "band" }));
    drag(start, (event) => band.setAttribute("d", line(this.draft.spots.get(name), this.viewport.pointAt(event))), (moved, event) => {
      const other = event.target.closest?.("[data-node]")?.dataset.node;
      this.connecting = !moved || (other && other !== name) ? name : null;
      this.select({ node: other ?? name });
    });
  }

  #key(event) {
    const { node } = event.target.dataset;
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("button")) return;
    const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
    const actions = {
      n: () => this.add(),
      Escape: () => this.select({}),
      ...(node && {
        c: () => {
          this.selected = { node };
          this.connect();
        },
        Enter: () => this.select({ node }, true),
        " ": () => this.select({ node }),
      }),
    };
    if (node && key in ARROWS) {
      const spot = this.draft.spots.get(node).map((value, axis) => value + STEP * ARROWS[key][axis]);
      this.draft.edit(() => this.draft.spots.set(node, spot), `move ${node}`);
    } else if ((key === "Delete" || key === "Backspace") && (node || Object.keys(this.selected).length)) {
      if (node) this.selected = { node };
      this.remove();
    } else if (key in actions) actions[key]();
    else return;
    event.preventDefault();
  }
}
