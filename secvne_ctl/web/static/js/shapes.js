// What the map and the editor draw alike.
import { h, svg } from "./dom.js";
import { hull } from "./layout.js";

/** What a link's paths can be for. */
export const ROLES = ["working", "backup", "detour"];

export const otherSide = (side) => (side === "working" ? "backup" : "working");

/** Whether a link of a network's or a preview's `embedding` is on its detour. Until a change cuts over, none is in use. */
export const isDetoured = ({ detoured = [], change }, { between }) =>
  change?.phase !== "preparing" && detoured.some((ends) => ends.every((end) => between.includes(end)));

export const line = ([x1, y1], [x2, y2]) => `M${x1} ${y1}L${x2} ${y2}`;
export const middle = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
export const at = ([x, y]) => `translate(${x} ${y})`;
export const shortened = (name, most = 18) => ([...name].length > most ? `${[...name].slice(0, most - 1).join("")}…` : name);

export function cloudRegion(name, trust, points, number, state = "") {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  // On the side away from the other clouds, where no link runs.
  const isLow = Math.min(...ys) + Math.max(...ys) > 150;
  const label = [(Math.min(...xs) + Math.max(...xs)) / 2, isLow ? Math.max(...ys) + 78 : Math.min(...ys) - 78];
  return svg("g", { class: `cloud tint${number % 4}` },
    svg("path", { d: `M${hull(points).join("L")}Z` }),
    svg("text", { transform: at(label) }, svg("tspan", { class: "name" }, shortened(name, 28)), `  trust ${trust}${state && ` · ${state}`}`));
}

const sample = (kind) =>
  svg("svg", { width: 30, height: 10, "aria-hidden": "true", class: "graph" }, svg("g", { class: kind }, svg("path", { class: "wire", d: "M1 5H29" })));

const switchSample = () =>
  svg("svg", { width: 20, height: 20, viewBox: "-24 -24 48 48", "aria-hidden": "true", class: "graph" },
    svg("g", { class: "switch" }, svg("circle", { class: "body", r: 20 }), svg("circle", { class: "use", r: 20, pathLength: 100, "stroke-dasharray": "35 100" })));

export function legend(withUse) {
  const entries = [
    [sample("link plain"), "plain"],
    [sample("link mac"), "authenticated"],
    [sample("link encrypted"), "encrypted"],
    [sample("link external"), "external"],
    ...(withUse ? [
      [sample("route working"), "working"],
      [sample("route backup"), "backup"],
      [sample("route detour"), "detour"],
      [switchSample(), "CPU in use, around the security level"],
      [h("b", { class: "caution" }, "▲"), "loses frames, or has a weaker tunnel"],
      [h("b", { class: "cross" }, "✕"), "down"],
    ] : []),
  ];
  return h("ul", { class: "legend", "aria-label": "Legend" }, entries.map((entry) => h("li", {}, entry)));
}
