"""The API's documents as text for people."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from tabulate import tabulate

from secvne_ctl.access.callers import TENANT_DEFAULTS
from secvne_ctl.model import ROLES, Side
from secvne_ctl.model.amounts import figure

Json = dict[str, Any]


def embedding(document: Json, detoured: Iterable[Sequence[str]] = ()) -> str:
    """`detoured` has the ends of each link whose traffic takes its detour."""
    bound = "" if document["status"] == "optimal" else f" (bound {figure(document['bound'])})"
    summary = (
        f"{document['status']}: objective {figure(document['objective'])}{bound}, "
        f"cost {figure(document['cost'])}, revenue {figure(document['revenue'])}"
    )
    summary += "".join(f"\n  chose {option}" for option in document.get("alternative", ()))
    nodes = [(name, at["working"], at["backup"] or "-") for name, at in document["nodes"].items()]
    on_detour = set(map(frozenset, detoured))
    paths = [
        (
            " - ".join(route["between"]),
            side + ", in use" * (side == "detour" and frozenset(route["between"]) in on_detour),
            figure(path["bw"]),
            " > ".join(path["path"]),
            _ms(path),
        )
        for route in document["links"]
        for side in ROLES
        for path in route.get(side, ())
    ]
    return _blocks(summary, _table("NODE WORKING BACKUP", nodes), _table("LINK SIDE MBIT/S PATH DELAY?", paths))


def placed(document: Json, detoured: Iterable[Sequence[str]] = ()) -> str:
    """A document's embedding, and who can read its links. An earlier controller does not say that."""
    readers = [(" - ".join(each["between"]), ", ".join(each["clouds"])) for each in document.get("readers", ())]
    return _blocks(embedding(document["embedding"], detoured), _table("LINK READERS", readers), _warnings(document))


def _warnings(document: Json) -> str:
    return "\n".join(f"warning: {warning}" for warning in document.get("warnings", ()))


def _ms(document: Json) -> str:
    return "" if document.get("delay") is None else f"{figure(document['delay'])} ms"


def headline(document: Json) -> str:
    """A network's state, and under it any reason why that is not `active`."""
    expiry = f", expires {_time(document['expires'])}" if document["expires"] else ""
    first = f"{document['name']}: {document['state']}, the {document['serving']} side serves{expiry}"
    return "\n  ".join([first, *document["problems"]])


def failover(document: Json) -> str:
    return _blocks(headline(document), _warnings(document))


def attached(done: str, document: Json) -> str:
    """What `node attach` has done, and under it the hosts that are still to come, or else how the other side is."""
    ports = document["ports"]
    nowhere = {port["host"] for port in ports} - {port["host"] for port in ports if port["live"] or port["spare"]}
    if lacking := sorted(nowhere.union(document.get("missing", ()))):
        return f"{done}\n  the {document['serving']} side still lacks {_few(lacking)}"
    return "\n  ".join(filter(None, [done, _readiness(document)]))


def _readiness(document: Json) -> str:
    """Nothing for a network without a backup side."""
    if document.get("ready") is None:
        return ""
    return f"the {Side(document['serving']).other} side {'can' if document['ready'] else 'cannot'} take over"


def _yes_or_no(answer: bool | None) -> str:
    return "-" if answer is None else "yes" if answer else "no"


def network(document: Json) -> str:
    hosts = {host["name"]: host for node in document["request"]["nodes"].values() for host in node["hosts"]}
    ports = []
    for port in document["ports"]:
        host = hosts[port["host"]]
        addresses = host["ip"] if isinstance(host["ip"], str) else ",".join(host["ip"])
        also = ",".join([*host.get("also", ()), *["any (router)"] * host.get("router", False)])
        plugged = "fenced" if port["fenced"] else "no" if port["number"] is None else "yes"
        plugged = "cold spare" if port.get("spare") else plugged
        plugged += ", attached" * port["attached"]
        grace = f"{figure(port['grace'])} s" if port["attached"] and port.get("grace") is not None else ""
        where = port["side"], port["switch"], port["name"]
        ports.append((port["host"], addresses, also, host["mac"], *where, plugged, _yes_or_no(port.get("live")), grace))
    history = [
        (_time(event["time"]), event["event"], event["by"] or "-", event["detail"]) for event in document["history"]
    ]
    # `detoured` is about the paths that carry the traffic, which are the earlier ones until a change cuts over.
    change, detoured = document.get("change"), document.get("detoured", ())
    is_preparing = bool(change and change["phase"] == "preparing")
    owner = f"tenant {document['tenant']}, " if document["tenant"] else ""
    return _blocks(
        headline(document),
        _readiness(document),
        f"{owner}MTU {document['mtu']}, etag {document['etag'].strip(chr(34))}",
        placed(document, () if is_preparing else detoured),
        _rules(document),
        _change(change, detoured if is_preparing else ()),
        _table("HOST IP ALSO? MAC SIDE SWITCH PORT PLUGGED LIVE GRACE?", ports),
        _traffic(document["traffic"]) if "traffic" in document else "",
        _table("TIME EVENT BY DETAIL", history),
    )


def _traffic(counted: Json) -> str:
    """An earlier controller does not say why frames were dropped."""
    links = [
        (" > ".join(link["between"]), *(f"{link[count]:,}" for count in ("bytes", "packets", "dropped_packets")))
        for link in counted["links"]
    ]
    drops = [
        *((reason.replace("_", " "), count) for reason, count in counted.get("drops", {}).items() if count),
        *((f"forged by {host}", count) for host, count in counted.get("forged_by", {}).items()),
        *((f"by acl[{each['index']}]: {each['rule']}", each["packets"]) for each in counted.get("denied_by", ())),
    ]
    shown = _blocks(
        _table("LINK BYTES PACKETS DROPPED", links), _table("DROPPED PACKETS", [(why, f"{n:,}") for why, n in drops])
    )
    unread = ", ".join(counted["unread"])
    return f"{shown}\nwithout the counts of {unread}" if shown and unread else shown


def preview(document: Json) -> str:
    first = f"{document['name']}: would fit; nothing was changed"
    return _blocks(first, placed(document), _rules(document))


def _rules(document: Json) -> str:
    """An earlier controller does not count them."""
    return f"up to {document['rules']:,} rules" if "rules" in document else ""


def _change(change: Json | None, detoured: Iterable[Sequence[str]]) -> str:
    if not change:
        return ""
    first = f"a change is {change['phase']}; meanwhile the {change['serving']} side of this carries the traffic:"
    return f"{first}\n{placed(change, detoured)}"


def trace(document: Json) -> str:
    outcome = "arrives" if document["arrives"] else "does not arrive"
    first = f"{document['source']} to {document['target']}, on the {document['serving']} side: {outcome}"
    if acl := document["acl"]:
        fate = "allowed" if acl["allowed"] else "dropped"
        first += f"\n  {fate} at {document['start']['switch']} by acl[{acl['index']}]: {acl['rule']}"
    rows = [("", *_switch(document["start"]), f"from host {document['source']}", "")]
    for link in document["links"]:
        for number, path in enumerate(link["paths"], 1):
            name = " > ".join(link["between"])
            if len(link["paths"]) > 1:
                name += f", path {number} ({path['share']:.0%})"
            for hop in path["hops"]:
                over = f"from {hop['source']}: {_tunnel(hop)}, sec {figure(hop['sec'])}" if hop["tunnel"] else "-"
                rows.append((name, *_switch(hop["target"]), over, hop["health"]))
    return _blocks(
        "\n  ".join([first, *document["problems"]]),
        _traced_links(document),
        _warnings(document),
        _table("LINK SWITCH CLOUD REACHED HEALTH", rows),
    )


def _traced_links(document: Json) -> str:
    def other_path(path: Json) -> str:
        way = " > ".join([path["hops"][0]["source"], *(hop["target"]["switch"] for hop in path["hops"])])
        healths = {hop["health"] for hop in path["hops"]}
        worst = next((health for health in ("down", "degraded") if health in healths), "standing by")
        return ", ".join(filter(None, [way, _ms(path), worst]))

    rows = [
        (
            " > ".join(link["between"]),
            ", ".join(link["readers"]["clouds"]),
            " or ".join(dict.fromkeys(filter(None, map(_ms, link["paths"])))),
            "in use, in place of " * link.get("detoured", False) + "".join(map(other_path, link["detour"])),
        )
        for link in document["links"]
        if "readers" in link
    ]
    if rows[1:] and _ms(document):
        rows.append(("in all", "", _ms(document), ""))
    return _table("LINK READERS DELAY? DETOUR?", rows)


def _tunnel(link: Json) -> str:
    return f"{link['tunnel']}{', unverified' * (link.get('verified') is False)}"


def _switch(stop: Json) -> tuple[str, str]:
    return stop["switch"], stop["cloud"] or "-"


def audit(document: Json) -> str:
    switches = document["switches"]
    rows = [(name, d["kind"], d["network"] or "-", d["rule"]) for name, s in switches.items() for d in s["differences"]]
    unread = [f"switch {name} could not be read: {s['problem']}" for name, s in switches.items() if s["problem"]]
    good = sum(not s["problem"] and not s["differences"] for s in switches.values())
    first = f"{good} of {len(switches)} switches hold exactly the rules that they should"
    links = [(" - ".join(each["between"]), each["kind"], each["detail"]) for each in document.get("links", ())]
    return _blocks(
        "\n  ".join([first, *unread]),
        _table("SWITCH DIFFERENCE NETWORK RULE", rows),
        _table("LINK FINDING DETAIL", links),
    )


def networks(documents: Iterable[Json]) -> str:
    rows = [
        (
            item["name"],
            item["state"],
            item["serving"],
            str(len(item["request"]["nodes"])),
            str(len({port["host"] for port in item["ports"]})),
            figure(item["embedding"]["cost"]),
            _time(item["expires"]) if item["expires"] else "-",
            _yes_or_no(item.get("ready")),
            _few(item.get("missing", [])),
            _few(["-".join(ends) for ends in item.get("detoured", ())]),
        )
        for item in documents
    ]
    return _table("NAME STATE SERVING NODES HOSTS COST EXPIRES READY MISSING? DETOURED?", rows) or "no networks"


def _few(names: Sequence[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def substrate(document: Json) -> str:
    clouds = [
        (name, figure(cloud["trust"]), _use(cloud, "cpu"), cloud["health"])
        for name, cloud in document["clouds"].items()
    ]
    switches = [
        (name, node["cloud"], figure(node["sec"]), _use(node, "cpu"), node["health"] + ", drained" * node["drained"])
        for name, node in document["nodes"].items()
    ]
    has_delays = any(link.get("delay") for link in document["links"])
    links = [
        (
            " - ".join(link["between"]),
            figure(link["sec"]),
            _tunnel(link),
            _use(link, "bw"),
            link["health"],
            _ms(link) * has_delays,
            f"{figure(round(100 * link['loss'], 1))}%" if link.get("loss") else "",
            link.get("problem") or "",
        )
        for link in document["links"]
    ]
    return _blocks(
        _table("CLOUD TRUST CPU HEALTH", clouds),
        _table("SWITCH CLOUD SEC CPU HEALTH", switches),
        _table("LINK SEC TUNNEL MBIT/S HEALTH DELAY? LOSS? PROBLEM?", links),
    )


def drain(document: Json, ending: bool) -> str:
    return _blocks(
        f"{'undrained' if ending else 'drained'}: {', '.join(document['switches']) or 'nothing'}", _moves(document)
    )


def reload(document: Json, dry_run: bool) -> str:
    first = "a reload would bring" if dry_run else "reloaded, with"
    edits = "\n  ".join([f"{first} {'these edits' if document['edits'] else 'no edit'}", *document["edits"]])
    affected = [(name, cause) for name, causes in document["affected"].items() for cause in causes]
    machines = [
        (name, each["command"], "; ".join(each["reasons"])) for name, each in document.get("machines", {}).items()
    ]
    to_do = machines and f"to do on these machines, unless they are emulated:\n{_table('SWITCH RUN BECAUSE', machines)}"
    return _blocks(edits, _table("AFFECTED CAUSE", affected), _moves(document), to_do or "", _warnings(document))


def _moves(document: Json) -> str:
    stuck = [(name, problem) for name, problems in document["stuck"].items() for problem in problems]
    return _blocks(
        f"moved: {', '.join(document['moved'])}" if document["moved"] else "", _table("STUCK PROBLEM", stuck)
    )


def tokens(items: Iterable[Json]) -> str:
    rows = [
        (
            t["id"],
            t["tenant"],
            _yes_or_no(t["admin"]),
            _time(t["created"]),
            _time(t["revoked"]) if t["revoked"] else "-",
            _time(t["expires"]) if t["expires"] else "",
        )
        for t in items
    ]
    return _table("ID TENANT ADMIN CREATED REVOKED EXPIRES?", rows) or "no tokens"


def quotas(by_tenant: Json) -> str:
    columns = {"cpu": "CPU", "bw": "MBIT/S", "networks": "NETWORKS", "queued": "QUEUED", "rate": "CALLS/S"}
    if any(quota["rules"] != TENANT_DEFAULTS.rules for quota in by_tenant.values()):
        columns["rules"] = "RULES"
    rows = [(name, *("-" if q[key] is None else figure(q[key]) for key in columns)) for name, q in by_tenant.items()]
    return _table(" ".join(["TENANT", *columns.values()]), rows) or "no tenants"


def node(name: str, findings: Iterable[Json]) -> str:
    rows = [(each["part"], each["about"], each["problem"] or each["state"]) for each in findings]
    return _blocks(f"switch {name}", _table("PART ABOUT STATE", rows))


def _use(part: Json, resource: str) -> str:
    return f"{figure(part[f'{resource}_used'])}/{figure(part[resource])}"


def _time(timestamp: str) -> str:
    return f"{datetime.fromisoformat(timestamp).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _blocks(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))


def _table(headings: str, rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns, or nothing if there is no row. A heading that ends in `?` is left out with an empty column."""
    columns = {
        heading.removesuffix("?"): cells
        for heading, cells in zip(headings.split(), zip(*rows, strict=True), strict=bool(rows))
        if any(cells) or not heading.endswith("?")
    }
    return tabulate(columns, "keys", tablefmt="plain", disable_numparse=True) if rows else ""
