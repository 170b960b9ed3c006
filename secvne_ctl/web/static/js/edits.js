// The changes that the drawing can make to a plan. Each is one step to undo.

export const endsOf = ({ fields }) => (Array.isArray(fields.between) ? fields.between : []);

export function freeName(stem, taken) {
  const names = new Set(taken);
  let number = 1;
  while (names.has(stem + number)) number++;
  return stem + number;
}

const namesIn = (entries) => entries.map(({ name }) => name);

/** Returns its name. */
export function addNode(draft, kind, spot) {
  const name = freeName(kind.stem, [...namesIn(draft.list("nodes")), ...draft.implied]);
  draft.edit((sections) => {
    const fields = kind.newNode(sections);
    (sections.nodes ??= []).push({ name, fields, notes: [] });
    draft.spots.set(name, spot);
  });
  return name;
}

/** Returns its index, also if it was there already. */
export function addLink(draft, kind, a, b) {
  const known = draft.list("links").findIndex((link) => [a, b].every((end) => endsOf(link).includes(end)));
  if (known >= 0) return known;
  draft.edit((sections) => (sections.links ??= []).push({ fields: { between: [a, b], ...kind.newLink }, notes: [] }));
  return draft.list("links").length - 1;
}

export function remove(draft, { node, link }) {
  draft.edit((sections) => {
    sections.nodes = draft.list("nodes").filter(({ name }) => name !== node);
    sections.links = draft.list("links").filter((each, index) => index !== link && !endsOf(each).includes(node));
    draft.spots.delete(node);
  });
}

/** Whatever names it follows. Returns why not, if it cannot be done. */
export function rename(draft, section, entry, name) {
  const old = entry.name;
  if (!name) return "It needs a name.";
  if (name !== old && namesIn(draft.list(section)).includes(name)) return "Another one has this name.";
  draft.edit(() => {
    entry.name = name;
    if (section === "clouds") {
      for (const { fields } of draft.list("nodes")) if (fields.cloud === old) fields.cloud = name;
    } else {
      for (const link of draft.list("links")) link.fields.between &&= endsOf(link).map((end) => (end === old ? name : end));
      draft.spots.set(name, draft.spots.get(old));
    }
  });
  return null;
}

export function newHost(sections) {
  const hosts = (sections.nodes ?? []).flatMap(({ fields }) => (Array.isArray(fields.hosts) ? fields.hosts : []));
  const addresses = hosts.flatMap((host) => [host?.ip].flat()).map((ip) => String(ip).split("/")[0]);
  return { name: freeName("h", hosts.map((host) => host?.name)), ip: `${freeName("10.0.0.", addresses)}/24` };
}

export function newCloud(sections) {
  const name = freeName("cloud", namesIn((sections.clouds ??= [])));
  sections.clouds.push({ name, fields: { trust: "1" }, notes: [] });
  return name;
}
