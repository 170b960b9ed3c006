// Markers and labels keep their size on the screen at any zoom, as on a street map.
// Labels are placed in order of importance. One that finds no free place is hidden.
import { svg } from "./dom.js";

/** Below this scale, switches stand too close together for anything but their names. */
export const FAR = 0.38;

/** Which labels get their place first, and the least scale at which each is shown. */
const PRIORITIES = [
  [".level", FAR],
  [".link:is(.down, .degraded, .weaker, .faulty, .picked) > .label", 0],
  [":is(.picked, .used, .down, .drained, .faulty) > .name", 0],
  [".tag, :is(.down, .drained) > .detail", 0],
  [".cloud:is(.large, .down) > .name", 0],
  [".cloud:is(.large, .down) > .trust", 0],
  [":is(.switch, .node) > .name", FAR / 3],
  [".cloud > .name", 0],
  [".cloud > .trust", FAR],
  [".detail", FAR],
  [".graph:not(.crowded) .link:is(.busy, .virtual) > .label", FAR],
  [".graph:not(.crowded) .link > .label", 1.5 * FAR],
];
/** The labels that may give way to a later one. No other label has been put next to these by then. */
const MOVABLE = ".switch:not(.down, .drained) > .name, .tag";
/** The labels that show under the pointer if they have no place, at the first of theirs. */
const POINTED_AT = ".name, .link > .label";
const LINE_HEIGHT = 1.25;
const [CELL, ROW] = [64, 1024];

const specs = new WeakMap();
const ruler = new OffscreenCanvas(1, 1).getContext("2d");

/**
 * Makes a marker of a shape that is drawn in pixels around the origin.
 * `point()` is where it stands, `shrink(scale)` its size as a share of that drawn, and `size` what labels keep clear of.
 */
export function marker(element, { point, shrink, size }) {
  element.classList.add("marker");
  specs.set(element, { point, shrink, size });
  return element;
}

/**
 * Makes a label of a `text` element, or of a group of a `rect` and a `text`. `texts` are its wordings, the shortest first.
 * `places(size, scale)` lists where its centre may go, in pixels from `point()`, the best first. It may cover the marker `on`.
 */
export function label(element, { point, texts, places, on, padding = [2, 0] }) {
  const text = element.querySelector("text") ?? element;
  const spec = { element, text, point, texts: [...new Set(texts)], places, on, padding, sizes: new Map() };
  element.classList.add("label");
  specs.set(element, spec);
  write(spec, spec.texts.at(-1));
  return element;
}

/** Places for a label that belongs with another one, which has the same point: under that, over it, or after it. */
export const nextTo = (other, sides) => ([width, height]) => {
  const { offset, size } = specs.get(other).placed ?? {};
  return offset ? sides.map(([x, y]) => [offset[0] + (x * (size[0] + width)) / 2, offset[1] + (y * (size[1] + height)) / 2]) : [];
};

/** Puts all markers and labels of a picture in place for this view. `covered` is the box of what lies on top of it. */
export function arrange(picture, view, frame, covered) {
  const all = (selector) => [...picture.querySelectorAll(selector)].map((element) => specs.get(element));
  const [board, labels, markers] = [new Board(view, frame), all(".label"), [...picture.querySelectorAll(".marker")]];
  board.add({ box: covered });
  for (const element of markers) {
    const { point, shrink, size } = specs.get(element);
    board.add({ element, box: boxAt(board.onScreen(point()), size.map((side) => side * shrink(view.scale))) });
  }
  const waiting = new Set(labels.filter((each) => board.shows(each.point())));
  for (const each of labels) each.box = each.placed = null;
  for (const [selector, least] of PRIORITIES) {
    const turn = view.scale < least ? [] : all(selector).filter((each) => waiting.delete(each));
    // All get a short wording before any gets a longer one.
    const placed = turn.filter((each) => board.place(each, each.texts[0]) || (each.element.matches(".name, .tag") && board.makeRoom(each, each.texts[0])));
    for (const each of placed) each.texts.slice(1).findLast((text) => board.place(each, text));
  }
  // The page is changed last, so that measuring never makes the browser work out its styles again.
  for (const element of markers) {
    const { point, shrink } = specs.get(element);
    pin(element, point(), shrink(view.scale) / view.scale);
  }
  for (const each of labels) show(each, view.scale);
}

function show(spec, scale) {
  const { element, point, texts, placed } = spec;
  const { text, offset, size } = placed ?? { text: texts.at(-1), offset: element.matches(POINTED_AT) && spec.places([0, 16], scale)[0] };
  element.classList.toggle("unplaced", !placed);
  element.classList.toggle("pointable", !placed && Boolean(offset));
  write(spec, text);
  if (offset) pin(element, point().map((value, axis) => value + offset[axis] / scale), 1 / scale);
  if (size && element !== spec.text) {
    const [width, height] = size;
    for (const [name, value] of Object.entries({ x: -width / 2, y: -height / 2, width, height })) element.firstChild.setAttribute(name, value);
  }
}

function pin(element, [x, y], scale) {
  const transform = `translate(${x} ${y}) scale(${scale})`;
  if (element.getAttribute("transform") !== transform) element.setAttribute("transform", transform);
}

function write(spec, text) {
  if (spec.written === text) return;
  const lines = (spec.written = text).split("\n");
  spec.text.replaceChildren(...(lines.length === 1 ? lines
    : lines.map((line, n) => svg("tspan", { x: 0, y: `${LINE_HEIGHT * (n - (lines.length - 1) / 2)}em` }, line))));
}

function sizeOf({ text: element, padding, sizes }, text) {
  if (!sizes.has(text)) {
    const [{ fontWeight, fontSize, fontFamily }, lines] = [getComputedStyle(element), text.split("\n")];
    ruler.font = `${fontWeight} ${fontSize} ${fontFamily}`;
    const size = [Math.max(...lines.map((line) => ruler.measureText(line).width)), lines.length * LINE_HEIGHT * parseFloat(fontSize)];
    sizes.set(text, size.map((side, axis) => side + 2 * padding[axis]));
  }
  return sizes.get(text);
}

const boxAt = ([x, y], [width, height]) => [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
const overlap = (a, b) => a[0] + 0.5 < b[2] && b[0] + 0.5 < a[2] && a[1] + 0.5 < b[3] && b[1] + 0.5 < a[3];

/** What is taken of the screen. A box is [left, top, right, bottom], and is filed under each cell of a grid that it touches. */
class Board {
  #cells = new Map();

  constructor(view, [width, height]) {
    Object.assign(this, { view, width, height });
  }

  onScreen([x, y]) {
    return [this.view.x + x * this.view.scale, this.view.y + y * this.view.scale];
  }

  shows(point) {
    const [x, y] = this.onScreen(point);
    return this.#holds([x, y, x, y]);
  }

  add(item) {
    for (const cell of this.#cellsOf(item.box)) this.#cells.set(cell, (this.#cells.get(cell) ?? new Set()).add(item));
  }

  /** Moves a label to its best free place with this wording. Returns whether there is one. */
  place(item, text) {
    const free = this.#options(item, text).find(({ box }) => !this.#blockers(item, box).length);
    if (free) this.#put(item, free);
    return Boolean(free);
  }

  /** Takes the place of one name that can go elsewhere. Returns whether there is one. */
  makeRoom(item, text) {
    for (const option of this.#options(item, text)) {
      const [other, ...more] = this.#blockers(item, option.box);
      if (more.length || !other.element?.matches(MOVABLE)) continue;
      this.#put(item, option);
      if (this.place(other, other.placed.text)) return true;
      item.box = item.placed = null;
    }
    return false;
  }

  #put(item, option) {
    this.add(Object.assign(item, { placed: option, box: option.box }));
  }

  #options(item, text) {
    const [size, [x, y]] = [sizeOf(item, text), this.onScreen(item.point())];
    return item.places(size, this.view.scale)
      .map((offset) => ({ text, size, offset, box: boxAt([x + offset[0], y + offset[1]], size) }))
      .filter(({ box }) => this.#holds(box));
  }

  #blockers(item, box) {
    const near = new Set(this.#cellsOf(box).flatMap((cell) => [...(this.#cells.get(cell) ?? [])]));
    return [...near].filter((other) => other !== item && other.box && !(item.on && other.element === item.on) && overlap(other.box, box));
  }

  #holds([left, top, right, bottom]) {
    return left >= 0 && top >= 0 && right <= this.width && bottom <= this.height;
  }

  #cellsOf(box) {
    const [left, top, right, bottom] = box.map((value) => Math.floor(value / CELL));
    const cells = [];
    for (let x = left; x <= right; x++) for (let y = top; y <= bottom; y++) cells.push(x + y * ROW);
    return cells;
  }
}
