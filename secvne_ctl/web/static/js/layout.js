// Where switches stand. The same graph always gets the same picture.

const GAP = 124;
/** How far a cloud reaches beyond its switches. */
export const CLOUD_PADDING = GAP / 2;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const SWAPS_EACH = 120;
const MOST_UNTANGLED = 5000;
const MOST_GATHERED = 100;
const ASPECT = 1.2;
const MOST_STRETCH = 1.5;
const CLEARANCE = 55;

const polar = (radius, angle) => [radius * Math.sin(angle), -radius * Math.cos(angle)];

/** A ring for a few, and a sunflower for many. */
export function spots(count, gap = GAP) {
  const ring = count > 1 ? (0.62 * gap) / Math.sin(Math.PI / count) : 0;
  return Array.from({ length: count }, (_, n) =>
    count <= 9 ? polar(ring, (2 * Math.PI * (n - 0.5)) / count) : polar(0.6 * gap * Math.sqrt(n + 0.5), n * GOLDEN_ANGLE));
}

/** `clouds` maps a cloud to the names of its switches, and `links` are pairs of names. */
export function layOut(clouds, links) {
  const groups = [...clouds.values()].map((names) => ({ names, spots: spots(names.length) }));
  const centres = gather(groups.map((group) => Math.max(...group.spots.map((spot) => Math.hypot(...spot))) + 1.35 * CLOUD_PADDING));
  const points = new Map();
  groups.forEach((group, g) =>
    group.names.forEach((name, n) => points.set(name, [centres[g][0] + group.spots[n][0], centres[g][1] + group.spots[n][1]])));
  const known = links.filter((ends) => ends.every((end) => points.has(end)));
  const pick = dice();
  shorten(groups.map((group) => group.names), known, points, pick);
  if (points.size * known.length <= MOST_UNTANGLED) untangle(groups.map((group) => group.names), known, points, pick);
  return widened(points);
}

/** Stretches a picture that is narrower than a map's frame, since labels need room sideways. */
function widened(points) {
  const [width, height] = [0, 1].map((axis) => [...points.values()].map((point) => point[axis])).map((all) => Math.max(...all) - Math.min(...all) + GAP);
  const stretch = Math.min(MOST_STRETCH, Math.max(1, (ASPECT * height) / width));
  return new Map([...points].map(([name, [x, y]]) => [name, [stretch * x, y]]));
}

/** Centres for circles of these radii. They start well apart, and each moves to the middle until it meets another. */
function gather(radii) {
  const centres = spots(radii.length, 2.1 * Math.max(0, ...radii));
  for (let round = radii.length > MOST_GATHERED ? 0 : 100; round > 0; round--) {
    centres.forEach((centre, n) => {
      const [x, y] = centre.map((value) => 0.97 * value);
      if (centres.every(([px, py], other) => other === n || Math.hypot(px - x, py - y) >= radii[n] + radii[other])) centres[n] = [x, y];
    });
  }
  return centres;
}

function dice() {
  let seed = 1;
  return (list) => list[(seed = (seed * 48271) % 2147483647) % list.length];
}

function swap(points, a, b) {
  const held = points.get(a);
  points.set(a, points.get(b)).set(b, held);
}

/** Switches of one cloud trade places while that makes their links shorter. */
function shorten(groups, links, points, pick) {
  const neighbours = new Map([...points.keys()].map((name) => [name, []]));
  for (const [a, b] of links) {
    neighbours.get(a).push(b);
    neighbours.get(b).push(a);
  }
  const length = (name) => {
    const [x, y] = points.get(name);
    return neighbours.get(name).reduce((sum, other) => sum + (points.get(other)[0] - x) ** 2 + (points.get(other)[1] - y) ** 2, 0);
  };
  for (let round = Math.min(SWAPS_EACH, Math.ceil(60000 / (points.size + 1))); round > 0; round--) {
    for (const names of groups) {
      for (const a of names) {
        const b = pick(names);
        const before = length(a) + length(b);
        swap(points, a, b);
        if (length(a) + length(b) >= before) swap(points, a, b);
      }
    }
  }
}

/** A link that runs under a switch seems to end there. So clouds turn, and switches trade places, while that clears some. */
function untangle(groups, links, points, pick) {
  const turns = Array.from({ length: 24 }, (_, n) => (n * Math.PI) / 12);
  let least = clutter(links, points);
  for (let tries = groups.length && 1200; tries > 0; tries--) {
    const [names, trial, angle] = [pick(groups), new Map(points), pick(turns)];
    const [cx, cy] = [0, 1].map((axis) => names.reduce((sum, name) => sum + points.get(name)[axis], 0) / names.length);
    for (const name of tries % 3 ? names : []) {
      const [x, y] = [points.get(name)[0] - cx, points.get(name)[1] - cy];
      trial.set(name, [cx + x * Math.cos(angle) - y * Math.sin(angle), cy + x * Math.sin(angle) + y * Math.cos(angle)]);
    }
    swap(trial, pick(names), pick(names));
    const score = clutter(links, trial);
    if (score < least - 1) {
      least = score;
      for (const name of names) points.set(name, trial.get(name));
    }
  }
}

function clutter(links, points) {
  let score = 0;
  for (const [a, b] of links) {
    const [[ax, ay], [bx, by]] = [points.get(a), points.get(b)];
    const length = Math.hypot(bx - ax, by - ay);
    score += length;
    for (const [x, y] of points.values()) {
      const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / length;
      const aside = Math.abs((x - ax) * (by - ay) - (y - ay) * (bx - ax)) / length;
      if (along > 1 && along < length - 1) score += 12 * Math.max(0, CLEARANCE - aside);
    }
  }
  return score;
}

/** The convex hull, by Andrew's monotone chain. */
export function hull(points) {
  const sorted = points.toSorted((a, b) => a[0] - b[0] || a[1] - b[1]);
  const turnsLeft = (a, b, c) => (b[0] - a[0]) * (c[1] - a[1]) > (b[1] - a[1]) * (c[0] - a[0]);
  const half = (list) => list.reduce((chain, point) => {
    while (chain.length > 1 && !turnsLeft(chain.at(-2), chain.at(-1), point)) chain.pop();
    return [...chain, point];
  }, []);
  return [...half(sorted), ...half(sorted.toReversed())];
}
