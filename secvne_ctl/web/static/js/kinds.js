// What tells the editor of requests from the editor of substrates.
import { newCloud, newHost } from "./edits.js";

const AVAIL = [["", "No backup"], ["same-cloud", "Backup in the same cloud"], ["other-cloud", "Backup in another cloud"]];
const AVAIL_SPELLINGS = { 0: "", none: "", 1: "same-cloud", 2: "other-cloud" };
const FLAG_SPELLINGS = { false: "", False: "", no: "", off: "", 0: "", True: "true", yes: "true", on: "true", 1: "true" };
const CLOUDS = { key: "clouds", label: "Only in the clouds", hint: "any; or private, trusted", several: true };

const joined = (...parts) => parts.filter(Boolean).join(" · ");
const amount = (value, unit) => value && (Number.isNaN(Number(value)) ? value : `${value} ${unit}`);
const within = (clouds) => clouds && `in ${[clouds].flat().join(", ")}`;

export const REQUEST = {
  name: "request",
  noun: "node",
  stem: "n",
  invitation: "Draw a virtual network, or start from an example.",
  examples: [
    ["shop.yaml", "Web shop, with a backup"],
    ["clinic.yaml", "Clinic"],
    ["grid.yaml", "Power grid"],
    ["sessions.yaml", "Database with a live replica"],
    ["paper.policy", "A policy with a choice"],
  ],
  newNode(sections) {
    sections.name ??= "my-network";
    return { cpu: "10", hosts: [newHost(sections)] };
  },
  newLink: { bw: "10" },
  fields: {
    whole: [
      { key: "name", label: "Name" },
      { key: "disjoint", label: "The two sides share no", spellings: { node: "" }, options: [["link", "link"], ["", "link or switch"], ["cloud", "link, switch or cloud"]] },
      { key: "split", label: "A link may use", spellings: { true: "" }, options: [["", "several paths"], ["false", "one path only"]] },
      { key: "lifetime", label: "Lifetime", hint: "for ever; or 2h, 7d" },
      { key: "policy", label: "Policy", hint: "sec(n1) >= 5 | cloud(n1) >= 5", lines: 5 },
    ],
    node: [
      { key: "cpu", label: "CPU", half: true },
      { key: "at", label: "Pinned to", hint: "anywhere", half: true },
      { key: "sec", label: "Least security", hint: "any", half: true },
      { key: "trust", label: "Least trust", hint: "any", half: true },
      CLOUDS,
      { key: "avail", label: "Availability", options: AVAIL, spellings: AVAIL_SPELLINGS },
    ],
    host: [
      [{ key: "name", label: "Host" }, { key: "ip", label: "Address", several: true }],
      [
        { key: "also", label: "May also use", hint: "10.0.0.100", several: true },
        { key: "router", label: "Router", options: [["", "No"], ["true", "Yes"]], spellings: FLAG_SPELLINGS },
      ],
      [{ key: "mac", label: "MAC", hint: "automatic" }, { key: "port", label: "Switch port", hint: "a new one" }],
    ],
    link: [
      { key: "bw", label: "Mbit/s", half: true },
      { key: "sec", label: "Least security", hint: "any", half: true },
      { key: "trust", label: "Least trust", hint: "any", half: true },
      { key: "max_delay", label: "Most delay, ms", hint: "any", half: true },
      CLOUDS,
      { key: "detour", label: "Detour", options: [["", "No detour"], ["true", "A second path, taken at once"]], spellings: FLAG_SPELLINGS },
    ],
  },
  isReplicated: ({ avail = 0 }) => (AVAIL_SPELLINGS[avail] ?? avail) !== "",
  nodeLines: ({ cpu, sec, trust, clouds, hosts }) => [
    joined(cpu && `cpu ${cpu}`, sec && `sec ${sec}`, trust && `trust ${trust}`),
    joined(Array.isArray(hosts) && hosts.map((host) => host?.name).join(", "), within(clouds)),
  ],
  linkLines: ({ bw, sec, trust, clouds, max_delay: delay, detour = false }) => [
    joined(amount(bw, "Mbit/s"), sec && `sec ${sec}`),
    joined(trust && `trust ${trust}`, within(clouds)),
    joined(delay && `≤ ${amount(delay, "ms")}`, (FLAG_SPELLINGS[detour] ?? detour) && "detour"),
  ],
  linkClass: () => "virtual",
};

export const SUBSTRATE = {
  name: "substrate",
  noun: "switch",
  stem: "s",
  invitation: "Draw switches and links in clouds, or start from an example.",
  examples: [["three-clouds.yaml", "Three clouds"], ["paper-25.yaml", "25 switches, as in the paper"]],
  newNode: (sections) => ({ cloud: sections.clouds?.at(-1)?.name ?? newCloud(sections), cpu: "100" }),
  newLink: { bw: "100" },
  fields: {
    whole: [
      { key: "mac", within: "tunnels", label: "Authenticated from", hint: "1.2", half: true },
      { key: "encrypted", within: "tunnels", label: "Encrypted from", hint: "5", half: true },
    ],
    node: [
      { key: "cloud", label: "Cloud", options: (draft) => draft.list("clouds").map(({ name }) => [name, name]) },
      { key: "cpu", label: "CPU", half: true },
      { key: "sec", label: "Security", hint: "1", half: true },
      { key: "dpid", label: "Datapath id", hint: "from its name" },
      { key: "address", label: "Address of its machine", hint: "none" },
      { key: "key", label: "Public key of its machine", hint: "none" },
    ],
    link: [
      { key: "bw", label: "Mbit/s", half: true },
      { key: "sec", label: "Security", hint: "1", half: true },
      { key: "delay", label: "Delay, ms", hint: "0", half: true },
      { key: "weight", label: "Weight of its price", hint: "1", half: true },
      { key: "tunnel", label: "Protection", options: [["", "A tunnel, by its security"], ["external", "External: my own"]] },
    ],
  },
  nodeLines: ({ cpu, sec = 1 }) => [String(sec), cpu ? `cpu ${cpu}` : ""],
  linkLines: ({ bw, delay }) => [bw, amount(delay, "ms")],
  linkClass({ sec = 1, tunnel }, { tunnels }) {
    if (tunnel) return "external";
    return Number(sec) >= Number(tunnels?.encrypted ?? 5) ? "encrypted" : Number(sec) >= Number(tunnels?.mac ?? 1.2) ? "mac" : "plain";
  },
};
