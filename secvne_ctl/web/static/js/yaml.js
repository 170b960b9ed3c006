// Between the controller's reading of a file and the editor's plan of it, and from a plan back to YAML.
//
// A plan is the file's top mapping, with `nodes` and `clouds` as lists of {name, fields} and `links` as a list of
// {fields}. Values stay the text that they were. Comments travel in `notes`, with what they stood before or beside.

const NAMED = ["clouds", "nodes"];
const PLAIN = /^[\p{L}\p{N}_](?:[\p{L}\p{N}_ ./+-]*[\p{L}\p{N}_./+-])?$/u;
const NOT_A_NAME = /^(?:y|n|yes|no|on|off|true|false|[\d_.+-]+(?:e[+-]?\d+)?|0[xob].*)$/i;
const NAME_KEYS = new Set(["name", "between", "cloud", "clouds", "at", "from", "to", "key"]);

const isMapping = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

function lowered(mapping) {
  const has = (key) => Object.hasOwn(mapping, key);
  return Object.fromEntries(Object.entries(mapping).map(([key, value]) => [
    has(key.toLowerCase()) ? key : key.toLowerCase(),
    Array.isArray(value) ? value.map((item) => (isMapping(item) ? lowered(item) : item)) : value,
  ]));
}

/** Null if it has a shape that cannot be drawn. */
export function toPlan(data, lines = {}, text = "") {
  if (!isMapping(data)) return null;
  const lineOf = new Map(Object.entries(lines).map(([place, line]) => [place.replace(/^\w+/, (key) => key.toLowerCase()), line]));
  const plan = { sections: lowered(data), notes: {} };
  const anchors = Object.keys(plan.sections).map((key) => ({ line: lineOf.get(key), notes: (plan.notes[key] = []) }));
  for (const key of [...NAMED, "links"].filter((each) => each in plan.sections)) {
    const value = plan.sections[key] ?? (key === "links" ? [] : {});
    if (key === "links" ? !Array.isArray(value) : !isMapping(value)) return null;
    if (!Object.values(value).every((fields) => isMapping(fields ?? {}))) return null;
    const entries = Object.entries(value).map(([name, fields]) => ({
      line: lineOf.get(key === "links" ? `links[${name}]` : `${key}.${name}`),
      entry: { ...(key !== "links" && { name }), fields: lowered(fields ?? {}), notes: [] },
    })).sort((a, b) => a.line - b.line);
    plan.sections[key] = entries.map(({ entry }) => entry);
    anchors.push(...entries.map(({ line, entry }) => ({ line, notes: entry.notes })));
  }
  plan.end = keepComments(text, anchors.filter(({ line }) => line).sort((a, b) => a.line - b.line), lineOf.get("policy"));
  return plan;
}

/** Returns those that come after everything. */
function keepComments(text, anchors, policyLine) {
  const last = [];
  let inPolicy = false;
  text.split(/\r\n|\r|\n/).forEach((content, index) => {
    inPolicy = index === policyLine || (inPolicy && !/^\S/.test(content));
    const [, before, comment] = /^((?:"(?:[^"\\]|\\.)*"|'[^']*'|[^#"']|(?<=\S)#)*?)((?<!\S)#.*)$/.exec(content) ?? [];
    if (!comment || (inPolicy && /^\s/.test(content))) return;
    const anchor = before.trim() ? anchors.findLast(({ line }) => line <= index + 1) : anchors.find(({ line }) => line > index + 1);
    (anchor?.notes ?? last).push(comment);
  });
  return last;
}

function scalar(value, isName) {
  if (value === null) return "null";
  const text = String(value);
  return PLAIN.test(text) && !/^null$/i.test(text) && !(isName && NOT_A_NAME.test(text)) ? text : JSON.stringify(text);
}

function inline(value, key) {
  if (Array.isArray(value)) return `[${value.map((item) => inline(item, key)).join(", ")}]`;
  if (!isMapping(value)) return scalar(value, NAME_KEYS.has(key));
  return `{${Object.entries(value).map(([name, inner]) => `${scalar(name, true)}: ${inline(inner, name)}`).join(", ")}}`;
}

/** A node with hosts gets a line for each field, and one for each host. */
function entryLines({ name, fields }) {
  if (name === undefined) return [`- ${inline(fields)}`];
  if (!fields.hosts?.length) return [`${scalar(name, true)}: ${inline(fields)}`];
  return [`${scalar(name, true)}:`, ...Object.entries(fields).flatMap(([key, value]) => sectionLines(key, value)).map(indented)];
}

const indented = (line) => `  ${line}`;

function sectionLines(key, value) {
  const head = `${scalar(key, true)}:`;
  if (key === "policy" && typeof value === "string" && /^\S/.test(value)) {
    return [`${head} ${value.endsWith("\n") ? "|" : "|-"}`, ...value.replace(/\n+$/, "").split("\n").map(indented)];
  }
  if (Array.isArray(value) && value.some(isMapping)) return [head, ...value.map((item) => `  - ${inline(item)}`)];
  return [`${head} ${inline(value, key)}`];
}

export function toYaml({ sections, notes, end = [] }) {
  const lines = Object.entries(sections).flatMap(([key, value]) => {
    const own = Object.hasOwn(notes, key) ? notes[key] : [];
    if (![...NAMED, "links"].includes(key)) return [...own, ...sectionLines(key, value)];
    const entries = value.flatMap((entry) => [...entry.notes, ...entryLines(entry)]).map(indented);
    return [...own, ...(entries.length ? [`${key}:`, ...entries] : [])];
  });
  return [...lines, ...end, ""].join("\n");
}
