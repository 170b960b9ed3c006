// Builds elements. Strings become text nodes, so a name can never become markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const classes = (always, sometimes) =>
  [always, ...Object.keys(sometimes).filter((name) => sometimes[name])].join(" ");

export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", "data-key": label, onclick, ...attributes }, label);

/** Gives an element new children. The focus moves to the one with the same `data-key`. */
export function fill(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...present(children));
  if (key) focusOn(element, key);
}

export function focusOn(element, key) {
  element.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

export const table = (headings, rows) =>
  h("table", {},
    h("thead", {}, h("tr", {}, headings.map((heading) => h("th", { scope: "col" }, heading)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell))))));

export const facts = (pairs) =>
  h("dl", { class: "facts" }, pairs.filter(Boolean).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));

export const empty = (title, ...more) => h("div", { class: "empty" }, h("h3", {}, title), more);

const SIGNS = { active: "●", up: "●", pending: "◌", unknown: "◌", degraded: "▲", drained: "▲", down: "✕", live: "●", spare: "◌", absent: "○", missing: "✕" };

export const badge = (state) =>
  h("span", { class: `badge ${state}` }, h("span", { "aria-hidden": "true" }, SIGNS[state]), state);

const digits = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
export const figure = (number) => digits.format(number);

const shares = new Intl.NumberFormat("en", { style: "percent", maximumFractionDigits: 1 });
export const percent = (share) => shares.format(share);

export function toast(text, kind = "") {
  const shelf = document.getElementById("toasts");
  const note = shelf.appendChild(h("p", { class: `toast ${kind}` }, text));
  if (shelf.children.length > 3) shelf.firstChild.remove();
  setTimeout(() => note.remove(), kind === "bad" ? 10000 : 5000);
}

/** A modal question. Resolves to whether it was confirmed. */
export function ask({ title, body, confirm, danger = false, cancel = "Cancel" }) {
  return new Promise((resolve) => {
    const onsubmit = (event) => {
      event.preventDefault();
      dialog.close("yes");
    };
    const onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
    const dialog = h("dialog", { "aria-label": title, onclose },
      h("form", { onsubmit }, h("h2", {}, title), body,
        h("div", { class: "actions end" },
          cancel && button(cancel, () => dialog.close()),
          h("button", { class: danger ? "danger solid" : "primary" }, confirm))));
    document.body.appendChild(dialog).showModal();
  });
}
