// The panel beside the map: a network, a switch, or the substrate as a whole.
import { badge, button, empty, facts, figure, h, table } from "./dom.js";
import { ROLES, degradation, isDetoured, otherSide } from "./shapes.js";

const MOST_ROWS = 40;

const meter = (used, most, label) =>
  h("span", { class: "gauge" }, h("progress", { max: most || 1, value: used, "aria-label": label }), `${figure(used)}/${figure(most)}`);

const section = (title, ...body) => [h("h3", {}, title), body];
const time = (stamp) => new Date(stamp).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
const compact = new Intl.NumberFormat("en", { notation: "compact" });
const size = new Intl.NumberFormat("en", { notation: "compact", style: "unit", unit: "byte", unitDisplay: "narrow" });

const aside = (text) => h("div", { class: "quiet" }, text);

const pathTable = (shown) => table(["Link", "Over", "Mbit/s"], shown.embedding.links.flatMap((link) => ROLES.flatMap((role) =>
  (link[role] ?? []).map(({ path, bw, delay }) => [
    [link.between.join("–"), aside(role === "detour" && isDetoured(shown, link) ? "▶ detour, in use" : role)],
    [path.join(" › "), delay !== undefined && aside(`${figure(delay)} ms`)],
    figure(bw),
  ]))));

const linkHealth = ({ health, loss }) => [badge(health), health === "degraded" && aside(degradation(loss))];

const linkClass = ({ tunnel, declared_tunnel: declared, verified }) => [
  tunnel,
  tunnel === "external" && aside("the operator's word"),
  verified === false && aside("unverified"),
  tunnel !== declared && aside(`should be ${declared}`),
];

const problemsOf = (links) => callout(links.map((link) => link.problem).filter(Boolean).slice(0, MOST_ROWS));

/** The hosts that are missing come first. Each shows how it is on the side that serves, and under that on the other. */
function hostTable({ request, ports, missing, serving }) {
  const [portsOf, lacking] = [Map.groupBy(ports, (port) => port.host), new Set(missing)];
  const presence = ({ live, spare }) => (live === null ? "unknown" : live ? "live" : spare ? "spare" : "absent");
  const hosts = Object.entries(request.nodes).flatMap(([node, { hosts }]) => hosts.map((host) => ({ node, ...host })))
    .sort((a, b) => lacking.has(b.name) - lacking.has(a.name));
  return table(["Host", "Address", "State"], hosts.slice(0, 5 * MOST_ROWS).map(({ name, ip, also, router, port, node }) => {
    const [inUse, idle] = portsOf.get(name).toSorted((a, b) => (b.side === serving) - (a.side === serving));
    return [
      [name, aside(`on ${node}`)],
      [[ip].flat().join(", "), also && aside(`also ${also.join(", ")}`), router && aside("router"), port && aside(`port ${port}`)],
      [badge(lacking.has(name) ? "missing" : presence(inUse)), idle && aside(`${idle.side}: ${presence(idle)}`)],
    ];
  }));
}

const readerTable = (readers) => table(["Link", "Clouds"], readers.map(({ between, clouds, less_trusted: weak }) =>
  [between.join("–"), clouds.map((cloud) => (weak.includes(cloud) ? `⚠ ${cloud}` : cloud)).join(", ")]));

/** Problems or warnings, if there are any. */
export const callout = (sentences) =>
  sentences.length > 0 && h("ul", { class: "callout warn" }, sentences.map((sentence) => h("li", {}, sentence)));

/** Takes a network or a preview. */
export function embeddingDetails(shown) {
  const { embedding: { nodes, links, alternative = [] }, readers } = shown;
  return [
    alternative.length > 0 && section("Chosen of its policy", alternative.map((text) => h("p", {}, h("code", {}, text)))),
    section("Nodes", table(["Node", "Working", "Backup"], Object.entries(nodes).map(([name, at]) => [name, at.working, at.backup ?? "–"]))),
    links.length > 0 && section("Paths", pathTable(shown)),
    readers.length > 0 && section("Who can read it", readerTable(readers)),
  ];
}

const earlierPaths = ({ change: { phase, embedding, readers }, detoured }) =>
  section("Earlier paths, still in use", pathTable({ embedding, detoured: phase === "preparing" ? detoured : [] }), readerTable(readers));

export const prices = ({ embedding: { cost, revenue, status }, rules }) =>
  [["Cost", figure(cost)], ["Revenue", figure(revenue)], ["Embedding", status], ["Rules", `up to ${rules.toLocaleString("en")}`]];

export function networkDetails(network, actions, traffic) {
  const hasBackup = Object.values(network.embedding.nodes).some((at) => at.backup);
  return [
    h("header", {}, h("h2", {}, network.name), badge(network.state), button("✕", actions.close, { class: "flat", "aria-label": "Close" })),
    callout(network.problems),
    callout([...new Set([...network.warnings, ...(network.change?.warnings ?? [])])]),
    facts([
      ["Serving", hasBackup ? `▶ ${network.serving} side` : "no backup"],
      network.ready !== null && ["Standing by", `${otherSide(network.serving)} side, ${network.ready ? "ready" : "not ready"}`],
      ...prices(network),
      network.tenant && ["Tenant", network.tenant],
      network.expires && ["Expires", time(network.expires)],
    ]),
    h("div", { class: "actions" },
      button("Fail over", actions.failOver, { disabled: !hasBackup }),
      button("Edit", actions.edit),
      button("Delete", actions.remove, { class: "danger" })),
    section("History", h("ol", { class: "history" }, network.history.toReversed().slice(0, MOST_ROWS).map((event) =>
      h("li", {}, h("b", {}, event.event), h("time", {}, time(event.time)), h("p", {}, event.detail, event.by && ` (by ${event.by})`))))),
    embeddingDetails(network),
    network.change && earlierPaths(network),
    network.ports.length > 0 && section("Hosts", hostTable(network)),
    (network.embedding.links.length > 0 || network.ports.length > 0) && section("Traffic", traffic),
  ];
}

export function trafficDetails({ links, drops, forged_by: forgers, denied_by: denials, unread }) {
  const dropped = [
    ...Object.entries(drops).filter(([, count]) => count).map(([reason, count]) => [reason.replaceAll("_", " "), count]),
    ...Object.entries(forgers).map(([host, count]) => [aside(`forged by ${host}`), count]),
    ...denials.map(({ index, rule, packets }) => [aside(`by acl[${index}]: ${rule}`), packets]),
  ];
  return [
    links.length > 0 && table(["Direction", "Bytes", "Packets", "Dropped"], links.map((link) =>
      [link.between.join(" › "), size.format(link.bytes).replace("BB", "GB"), compact.format(link.packets), compact.format(link.dropped_packets)])),
    dropped.length > 0 && table(["Dropped", "Packets"], dropped.slice(0, MOST_ROWS).map(([why, count]) => [why, compact.format(count)])),
    unread.length > 0 && h("p", { class: "quiet" }, `Without the counts of ${unread.join(", ")}.`),
  ];
}

export function switchDetails(name, substrate, networks, close) {
  const node = substrate.nodes[name];
  const links = substrate.links.filter((link) => link.between.includes(name));
  const hosted = [...networks.values()].filter((network) =>
    Object.values(network.embedding.nodes).some((at) => at.working === name || at.backup === name));
  return [
    h("header", {}, h("h2", {}, name), node.drained && badge("drained"), badge(node.health), button("✕", close, { class: "flat", "aria-label": "Close" })),
    facts([["Cloud", node.cloud], ["Trust", substrate.clouds[node.cloud].trust], ["Security", node.sec], ["CPU", meter(node.cpu_used, node.cpu, "CPU")]]),
    section("Links", table(["To", "Class", "Mbit/s", "Health"], links.map((link) =>
      [[link.between.find((end) => end !== name), link.delay > 0 && aside(`${figure(link.delay)} ms`)], linkClass(link),
        `${figure(link.bw_used)}/${figure(link.bw)}`, linkHealth(link)]))),
    problemsOf(links),
    hosted.length > 0 && section("Networks with a node here", h("p", { class: "names" }, hosted.map((network) =>
      h("a", { href: `#/live/${encodeURIComponent(network.name)}`, "data-key": network.name }, network.name)))),
  ];
}

export function overview(substrate) {
  if (!substrate) return empty("Waiting for the controller");
  const switches = Object.entries(substrate.nodes);
  const up = (parts) => `${parts.filter((part) => part.health === "up").length} of ${parts.length}`;
  const troubles = [
    ...switches.filter(([, node]) => node.health === "down").map(([name]) => [name, badge("down")]),
    ...switches.filter(([, node]) => node.drained).map(([name]) => [name, badge("drained")]),
    ...substrate.links.filter((link) => ["down", "degraded"].includes(link.health)).map((link) => [link.between.join(" – "), linkHealth(link)]),
    ...substrate.links.filter((link) => link.verified === false || link.tunnel !== link.declared_tunnel)
      .map((link) => [link.between.join(" – "), linkClass(link)]),
  ];
  return [
    h("header", {}, h("h2", {}, "Substrate")),
    switches.every(([, node]) => node.health === "unknown") && h("p", { class: "callout warn" },
      "No switch is connected, so networks stay pending. To emulate them, run ", h("code", {}, "sudo python scripts/run_mininet.py"), "."),
    facts([["Switches up", up(Object.values(substrate.nodes))], ["Links up", up(substrate.links)]]),
    troubles.length > 0 && section("Needs attention", table(["Part", "State"], troubles.slice(0, MOST_ROWS))),
    problemsOf(substrate.links),
    section("Clouds", table(["Cloud", "Trust", "CPU"], Object.entries(substrate.clouds).map(([name, cloud]) =>
      [name, figure(cloud.trust), meter(cloud.cpu_used, cloud.cpu, `CPU of ${name}`)]))),
    h("p", { class: "quiet" }, "Pick a network to see its paths, or a switch to see its links."),
  ];
}
