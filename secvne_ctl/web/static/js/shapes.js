// What the map and the editor draw alike.
import { classes, h, percent, svg } from "./dom.js";
import { FAR, label, marker, nextTo } from "./labels.js";
import { CLOUD_PADDING, hull } from "./layout.js";

const RADIUS = 20;
/** The size of a switch that just holds its security level, as a share of the full size. */
const SMALLEST = 0.72;
const NAME_LENGTHS = [8, 12, 16, 20, 26, 32];
/** How wide the name of a switch may be: so many pixels at any scale, or so many units of the map. */
const [SHORT_NAME, WIDEST_NAME] = [110, 260];
/** A cloud of more switches gets its label before they get theirs. */
const SMALL_CLOUD = 2;
/** How many pixels from the centre of a switch its labels end. */
const [CLEAR_OF_NAME, CLEAR_OF_DETAIL] = [26, 47];

/** What a map of switches leaves free at its edges: `padding` in its own units, and beyond that, `margin` in pixels. */
export const SUBSTRATE_FRAME = { padding: CLOUD_PADDING, margin: [8, 42] };

/** What a link's paths can be for. */
export const ROLES = ["working", "backup", "detour"];

export const otherSide = (side) => (side === "working" ? "backup" : "working");

/** Whether a link of a network's or a preview's `embedding` is on its detour. Until a change cuts over, none is in use. */
export const isDetoured = ({ detoured = [], change }, { between }) =>
  change?.phase !== "preparing" && detoured.some((ends) => ends.every((end) => between.includes(end)));

/** Why a link is `degraded`. */
export const degradation = (loss) => (loss ? `${percent(loss)} loss` : "small MTU");

export const line = ([x1, y1], [x2, y2]) => `M${x1} ${y1}L${x2} ${y2}`;
export const middle = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
export const shortened = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/** A name at several lengths. It loses its middle, since names often differ only in how they end. */
export function abbreviations(name, lengths = NAME_LENGTHS) {
  const letters = [...name];
  return lengths.map((most) => (letters.length > most ? [...letters.slice(0, most / 2), "…", ...letters.slice(1 - most / 2)].join("") : name));
}

/** Places for a label around a marker: under it, over it, beside it, and then further towards its corners. */
export function around([markerWidth, markerHeight], [width, height]) {
  const [x, y, flush] = [(markerWidth + width) / 2, (markerHeight + height) / 2, Math.max(0, width - markerWidth) / 2];
  const shifted = [flush, -flush, x - 8, 8 - x].flatMap((shift) => [[shift, y], [shift, -y]]);
  return [[0, y], [0, -y], [x, 0], [-x, 0], ...shifted];
}

const shrink = (scale) => (scale < FAR ? Math.max(0.15, 1.2 * scale) : Math.min(1, Math.max(SMALLEST, scale)));
const SWITCH_SIZE = [2 * RADIUS + 5, 2 * RADIUS + 5];

export const aroundSwitch = (size, scale) => around(SWITCH_SIZE.map((side) => side * shrink(scale)), size);

/** The parts of a switch that stands at `point()`. `more` are drawn on its circle. */
export function switchParts(point, { name, level, detail }, ...more) {
  // A name that reached past the next switch could be taken for that one's.
  const places = (size, scale) => (size[0] < Math.max(SHORT_NAME, WIDEST_NAME * scale) ? aroundSwitch(size, scale) : []);
  const title = label(svg("text", { class: "name" }), { point, texts: abbreviations(name), places });
  const stacked = nextTo(title, [[0, 1], [0, -1]]);
  const inLine = (size, scale) => [...stacked(size).filter(([x]) => !x), aroundSwitch(size, scale)[0]];
  const circle = marker(svg("g", {}, svg("circle", { class: "body", r: RADIUS }), more), { point, shrink, size: SWITCH_SIZE });
  return [
    circle,
    label(svg("text", { class: "level" }), { point, texts: [shortened(level, 4)], places: () => [[0, 0]], on: circle }),
    title,
    detail && label(svg("text", { class: "detail" }), { point, texts: [detail], places: inLine }),
  ];
}

/** A label on the link between the two points of `ends()`, or else beside it, at one of the `gaps`. */
export function linkLabel(ends, texts, gaps = [0]) {
  function places([width, height], scale) {
    const [dx, dy] = [0, 1].map((axis) => scale * (ends()[1][axis] - ends()[0][axis]));
    const length = Math.hypot(dx, dy) || 1;
    const clear = (Math.abs(dy) * width + Math.abs(dx) * height) / (2 * length);
    return [
      ...[0, 0.1, -0.1, 0.2, -0.2, 0.3, -0.3].map((along) => [along * dx, along * dy]),
      ...gaps.flatMap((gap) => [clear + gap, -clear - gap]).map((aside) => [(aside * dy) / length, (-aside * dx) / length]),
    ];
  }
  return label(svg("text"), { point: () => middle(...ends()), texts, places });
}

export function cloudRegion(name, trust, points, number, state = "") {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const [from, to] = [Math.min, Math.max].map((pick) => [pick(...xs), pick(...ys)]);
  const [point, large] = [() => middle(from, to), points.length > SMALL_CLOUD];
  function places(size, scale) {
    const outside = (gap) => around(to.map((end, axis) => scale * (end - from[axis]) + 2 * gap), size);
    const edge = scale * CLOUD_PADDING + 2;
    const clear = Math.max(edge, scale < FAR ? CLEAR_OF_NAME : CLEAR_OF_DETAIL);
    // First on the side away from the other clouds, where no link runs.
    const best = point()[1] > 75 && points.length > 1 ? outside(clear)[0] : outside(large ? clear : edge)[1];
    return [best, ...outside(edge), [0, 0]];
  }
  const title = label(svg("text", { class: "name" }), { point, texts: abbreviations(name), places });
  return svg("g", { class: classes(`cloud tint${number % 4}`, { large, down: state }) },
    svg("path", { d: `M${hull(points).join("L")}Z`, "stroke-width": 2 * CLOUD_PADDING }),
    title,
    label(svg("text", { class: "trust" }), { point, texts: [`trust ${trust}${state && ` · ${state}`}`], places: nextTo(title, [[1, 0], [0, 1], [0, -1]]) }));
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
      [h("b", { class: "caution" }, "▲"), "loss, small MTU or weaker tunnel"],
      [h("b", { class: "cross" }, "✕"), "down"],
    ] : []),
  ];
  return h("ul", { class: "legend", "aria-label": "Legend" }, entries.map((entry) => h("li", {}, entry)));
}
