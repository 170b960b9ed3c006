// A node of a request, drawn as a card with its demands. From afar the card is small, and holds only its name.
import { svg } from "./dom.js";
import { label, marker } from "./labels.js";
import { abbreviations, around, shortened } from "./shapes.js";

export const CARD_WIDTH = 184;
const HEIGHT = 64;
/** How far the card of a backup stands out behind. */
const BEHIND = 6;
/** The least scale at which cards of full size stand apart. */
const NEAR = 0.62;
const LINE_LENGTHS = [12, 18, 22, 26, 30, 36];

/** How far from its link a label may stand: at the most, clear of the two cards. */
export const LINK_GAPS = [0, HEIGHT / 2 + BEHIND];
export const REQUEST_FRAME = { padding: 0, margin: [CARD_WIDTH / 2 + 14, HEIGHT / 2 + 32] };

const shrink = (scale) => (scale < NEAR ? 1.1 * scale : 1);
const SIZE = [CARD_WIDTH + 2 * BEHIND, HEIGHT + 2 * BEHIND];
const outside = (size, scale) => around(SIZE.map((side) => side * shrink(scale)), size);
const under = (size, scale) => outside(size, scale).slice(0, 1);
const inside = (y, [width, height], scale) => (width < CARD_WIDTH * shrink(scale) && height < HEIGHT * shrink(scale) ? [[0, y]] : []);

/** The parts of a card that stands at `point()`. `more` are drawn on it. */
export function cardParts(point, { name, lines, hasBackup }, ...more) {
  const box = (shift) => svg("rect", { class: "body", x: shift - CARD_WIDTH / 2, y: shift - HEIGHT / 2, width: CARD_WIDTH, height: HEIGHT, rx: 12 });
  const card = marker(svg("g", {}, hasBackup && box(BEHIND), box(0), more), { point, shrink, size: SIZE });
  const text = (kind, texts, near, far) =>
    label(svg("text", { class: kind }), { point, texts, on: card, places: (size, scale) => (scale < NEAR ? far : near)(size, scale) });
  return [
    card,
    text("name", abbreviations(name), (...room) => inside(-17, ...room), (...room) => [...inside(0, ...room), ...outside(...room)]),
    lines.map((line, n) => line && text("detail", LINE_LENGTHS.map((most) => shortened(line, most)), (...room) => inside(1 + 16 * n, ...room), under)),
    hasBackup && text("detail", ["with a backup"], under, () => []),
  ];
}
