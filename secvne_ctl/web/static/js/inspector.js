// The form for what is selected in the drawing.
import { button, fill, h } from "./dom.js";
import { addLink, endsOf, newCloud, newHost, rename } from "./edits.js";

let serial = 0;

export class Inspector {
  element = h("div", { class: "form" });

  constructor(draft, kind, canvas) {
    Object.assign(this, { draft, kind, canvas });
  }

  draw() {
    const { node, link } = this.canvas.selected;
    fill(this.element, node !== undefined ? this.#node(node) : link !== undefined ? this.#link(link) : this.#whole());
    this.markErrors();
  }

  focus() {
    this.element.querySelector("input, select")?.focus();
  }

  /** Each error goes under its field. */
  markErrors() {
    for (const input of this.element.querySelectorAll("[data-path]")) {
      complain(input, this.draft.errors.find(({ field }) => field === input.dataset.path)?.message);
    }
  }

  #whole() {
    const { sections } = this.draft.plan;
    const settings = this.kind.fields.whole.map((field) => {
      const owner = (create) => (!field.within ? sections : (sections[field.within] ?? (create ? (sections[field.within] = {}) : {})));
      return this.#field(field, field.within ? `${field.within}.` : "", owner);
    });
    if (this.kind.name === "request") return [h("h2", {}, "The network"), settings];
    const clouds = this.draft.list("clouds").map((cloud, index) => h("div", { class: "line" },
      this.#name("clouds", cloud, `Cloud ${index + 1}`, `cloud ${index}`),
      this.#field({ key: "trust", label: "Trust", hint: "1" }, `clouds.${cloud.name}.`, () => cloud.fields, `trust ${index}`),
      this.#cross(`Remove cloud ${cloud.name}`, () => sections.clouds.splice(index, 1))));
    return [h("h2", {}, "Clouds"), clouds, this.#adder("Add cloud", newCloud), h("h3", {}, "Tunnels, by a link’s security"), settings];
  }

  #node(name) {
    const { draft, kind, canvas } = this;
    const entry = draft.list("nodes").find((node) => node.name === name);
    if (!entry) return [this.#heading(name), h("p", { class: "quiet" }, "Only the policy names this node, so edit it there.")];
    const own = draft.list("links").map((link, index) => ({ index, ends: endsOf(link) })).filter(({ ends }) => ends.includes(name));
    const others = draft.list("nodes").map((node) => node.name).filter((other) => other !== name && !own.some(({ ends }) => ends.includes(other)));
    const target = h("select", { "aria-label": "Link to" }, others.map((other) => h("option", { value: other }, other)));
    return [
      this.#heading(kind.noun),
      this.#name("nodes", entry, "Name", "name"),
      kind.fields.node.map((field) => this.#field(field, `nodes.${name}.`, () => entry.fields)),
      kind.name === "request" && this.#hosts(entry),
      h("h3", {}, "Links"),
      h("p", { class: "names" }, own.map(({ index, ends }) =>
        button(`to ${ends.find((end) => end !== name) ?? name}`, () => canvas.select({ link: index }, true)))),
      others.length > 0 && h("div", { class: "line" }, target,
        button("Add link", () => canvas.select({ link: addLink(draft, kind, name, target.value) }, true))),
    ];
  }

  #hosts({ name, fields }) {
    const hosts = Array.isArray(fields.hosts) ? fields.hosts : [];
    return [
      h("h3", {}, "Hosts"),
      hosts.map((host, index) => {
        const [own, ...further] = this.kind.fields.host.map((line) => line.map((field) =>
          this.#field(field, `nodes.${name}.hosts[${index}].`, () => Object(host), `${field.key} ${index}`)));
        return [
          h("div", { class: "line" }, own, this.#cross(`Remove host ${host?.name}`, () => hosts.splice(index, 1))),
          further.map((line) => h("div", { class: "line further" }, line)),
        ];
      }),
      this.#adder("Add host", (sections) => (fields.hosts = [...hosts, newHost(sections)])),
    ];
  }

  #link(index) {
    const link = this.draft.list("links")[index];
    return [
      this.#heading(endsOf(link).join(" – ")),
      this.kind.fields.link.map((field) => this.#field(field, `links[${index}].`, () => link.fields)),
      h("div", { class: "actions" }, button("Delete link", () => this.canvas.remove(), { class: "danger" })),
    ];
  }

  #heading(title) {
    return h("header", {}, h("h2", { class: title === this.kind.noun && "capital" }, title),
      button(`‹ ${this.kind.name === "request" ? "Network" : "Clouds"}`, () => this.canvas.select({}, true), { class: "flat" }));
  }

  #adder(label, change) {
    return h("div", { class: "actions" }, button(label, () => this.#reshape(change)));
  }

  #cross(label, change) {
    return button("✕", () => this.#reshape(change), { class: "flat", "aria-label": label });
  }

  #reshape(change) {
    this.draft.edit(change);
    this.draw();
  }

  #name(section, entry, label, key) {
    const onchange = ({ target }) => {
      const [name, wasSelected] = [target.value.trim(), section === "nodes" && this.canvas.selected.node === entry.name];
      const old = this.canvas.selected;
      if (wasSelected) this.canvas.selected = { node: name };
      const refusal = rename(this.draft, section, entry, name);
      complain(target, refusal);
      if (refusal) this.canvas.selected = old;
      // Later, since the focus is on its way to another field.
      else setTimeout(() => this.draw());
    };
    return labelled(label, h("input", { value: entry.name, "data-key": key, "data-path": `${section}.${entry.name}`, onchange }));
  }

  /** `owner` gives the mapping that has the field. An empty field is left out of it. */
  #field({ key, label, hint, options, spellings = {}, lines, half, several }, prefix, owner, id = key) {
    const given = [owner(false)[key] ?? ""].flat().join(", ");
    const oninput = ({ target }) => this.draft.edit(() => {
      const text = lines ? target.value : target.value.trim();
      if (!text) delete owner(true)[key];
      else owner(true)[key] = several && text.includes(",") ? text.split(",").map((each) => each.trim()) : text;
    }, prefix + key);
    const attributes = { "data-key": `field ${id}`, "data-path": prefix + key, placeholder: hint, spellcheck: "false", oninput };
    let input = h(lines ? "textarea" : "input", { ...attributes, rows: lines });
    let value = given;
    if (options) {
      const choices = Array.isArray(options) ? options : options(this.draft);
      value = Object.hasOwn(spellings, given) ? spellings[given] : given;
      const odd = choices.some(([choice]) => choice === value) ? [] : [[value, value]];
      input = h("select", attributes, [...odd, ...choices].map(([choice, words]) => h("option", { value: choice }, words)));
    }
    input.value = value;
    return labelled(label, input, half);
  }
}

function labelled(label, input, half) {
  const id = `field${serial++}`;
  input.id = id;
  input.setAttribute("aria-describedby", `${id}-error`);
  return h("div", { class: half ? "field half" : "field" }, h("label", { for: id }, label), input, h("span", { class: "error", id: `${id}-error` }));
}

function complain(input, message) {
  input.ariaInvalid = message ? "true" : null;
  input.nextSibling.textContent = message ? `⚠ ${message}` : "";
}
