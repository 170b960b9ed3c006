// A picture that pans and zooms, by pointer and by keyboard.
import { button, h, svg } from "./dom.js";
import { FAR, arrange } from "./labels.js";

const PAN = 60;
const LARGEST_FIT = 1.25;
export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** Calls `move` while the pointer is dragged from this event, and then `end` with whether it was. */
export function drag(start, move, end = () => {}) {
  const over = new AbortController();
  let moved = false;
  const on = (kind, listener) => addEventListener(kind, listener, { signal: over.signal });
  on("pointermove", (event) => {
    moved ||= Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > 4;
    if (moved) move(event);
  });
  on("pointercancel", () => over.abort());
  on("pointerup", (event) => {
    over.abort();
    end(moved, event);
  });
}

export class Viewport {
  layers = svg("g");
  #view = { x: 0, y: 0, scale: 1 };
  #points = [];
  #isFitted = true;
  #frame;

  /** `onTap` gets a click that was no drag. `frame` has the `padding` and the `margin` that `fit` leaves free. */
  constructor(label, onTap, frame) {
    this.#frame = frame;
    this.picture = svg("svg", {
      class: "graph", tabindex: 0, role: "group", "aria-label": `${label}. Arrows pan, plus and minus zoom, 0 fits.`,
      onpointerdown: (event) => this.#pan(event, onTap),
      onwheel: (event) => this.#wheel(event),
      onkeydown: (event) => this.#key(event),
    }, this.layers);
    this.element = h("div", { class: "viewport" }, this.picture,
      h("div", { class: "zoom" },
        button("+", () => this.zoom(1.3), { "aria-label": "Zoom in" }),
        button("−", () => this.zoom(1 / 1.3), { "aria-label": "Zoom out" }),
        button("Fit", () => this.fit())));
    new ResizeObserver(() => (this.#isFitted ? this.fit(this.shown) : this.refresh())).observe(this.element);
  }

  /** What `fit` shows by default. */
  set extent(points) {
    this.#points = [...points];
  }

  get centre() {
    const box = this.picture.getBoundingClientRect();
    return this.pointAt({ clientX: box.x + box.width / 2, clientY: box.y + box.height / 2 });
  }

  pointAt({ clientX, clientY }) {
    const [box, { x, y, scale }] = [this.picture.getBoundingClientRect(), this.#view];
    return [(clientX - box.x - x) / scale, (clientY - box.y - y) / scale];
  }

  /** Whether all these are in sight, and large enough to read. */
  shows(points) {
    const [{ width, height }, { x, y, scale }] = [this.picture.getBoundingClientRect(), this.#view];
    const within = (value, most) => value > 30 && value < most - 30;
    return scale >= FAR && points.every(([px, py]) => within(x + px * scale, width) && within(y + py * scale, height));
  }

  fit(points) {
    [this.shown, this.#isFitted] = [points, true];
    const { width, height } = this.picture.getBoundingClientRect();
    const all = points ?? this.#points;
    if (!width) return;
    const span = (axis) => (all.length ? [Math.min, Math.max].map((pick) => pick(...all.map((point) => point[axis]))) : [0, 0]);
    const [[left, right], [top, bottom]] = [span(0), span(1)];
    const { padding, margin } = this.#frame;
    const scales = [[width, right - left], [height, bottom - top]].map(([room, extent], axis) => Math.max(1, room - 2 * margin[axis]) / (extent + 2 * padding));
    const scale = Math.min(LARGEST_FIT, ...scales);
    this.#look({ x: (width - (left + right) * scale) / 2, y: (height - (top + bottom) * scale) / 2, scale });
  }

  zoom(factor, [px, py] = this.centre) {
    const { x, y, scale } = this.#view;
    const next = Math.min(4, Math.max(0.02, scale * factor));
    this.#isFitted = false;
    this.#look({ x: x + px * (scale - next), y: y + py * (scale - next), scale: next });
  }

  #look(view) {
    this.#view = view;
    this.layers.setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.scale})`);
    this.picture.classList.toggle("far", view.scale < FAR);
    const [{ x, y, width, height }, buttons] = [this.picture, this.element.lastChild].map((each) => each.getBoundingClientRect());
    if (width) arrange(this.picture, view, [width, height], [buttons.left - x, buttons.top - y, width, height]);
  }

  refresh() {
    this.#look(this.#view);
  }

  #shift(from, dx, dy) {
    this.#isFitted = false;
    this.#look({ ...from, x: from.x + dx, y: from.y + dy });
  }

  #pan(start, onTap) {
    const from = this.#view;
    drag(start, (event) => this.#shift(from, event.clientX - start.clientX, event.clientY - start.clientY), (moved) => moved || onTap(start));
  }

  #wheel(event) {
    event.preventDefault();
    this.zoom(Math.exp(-event.deltaY / 500), this.pointAt(event));
  }

  #key(event) {
    if (event.ctrlKey || event.metaKey || event.defaultPrevented) return;
    if (event.key in ARROWS) this.#shift(this.#view, ...ARROWS[event.key].map((step) => -PAN * step));
    else if (event.key === "+" || event.key === "=") this.zoom(1.3);
    else if (event.key === "-") this.zoom(1 / 1.3);
    else if (event.key === "0") this.fit();
    else return;
    event.preventDefault();
  }
}
