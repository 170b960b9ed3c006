"""SNDlib's networks, in its native format and in XML."""

import re
from collections.abc import Iterator
from dataclasses import replace

from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.quantities import is_number, read_number
from secvne_ctl.spec.topology.graph import Attributes, Edge, Graph, Node
from secvne_ctl.spec.topology.readers.elements import parse

_UNIT = re.compile(r"([KMGT]?)BITS?PERSEC", re.IGNORECASE)
_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_COSTS = ("pre_installed_capacity_cost", "routing_cost", "setup_cost")


def read_native(text: str, graph: Graph) -> None:
    if (kind := re.match(r"\s*\?SNDlib.*?type: *(\w+)", text)) and kind[1].lower() != "network":
        raise graph.error(1, f"this is an SNDlib {kind[1]}; import the file of its network")
    sections = set()
    for section, number, line in _lines(text, graph):
        sections.add(section)
        words = re.findall(r"[()]|[^\s()]+", line)
        match section, words:
            case _, []:
                pass
            case "META", _:
                graph.attributes.add(*map(str.strip, line.partition("=")[::2]))
            case "NODES", [name] | [name, "(", ")"]:
                graph.nodes.append(Node(name, Attributes([("name", name)]), number))
            case "NODES", [name, "(", x, y, ")"]:
                # This format does not say whether they are degrees or pixels.
                graph.nodes.append(Node(name, Attributes([("name", name), ("pos", [x.rstrip(","), y])]), number))
            case "LINKS", [_, "(", source, target, ")", capacity, *rest]:
                opening = rest.index("(") if "(" in rest else len(rest)
                said = Attributes(zip(_COSTS, rest[:opening], strict=False))
                _add_link(graph, Edge(source, target, said, number), capacity, rest[opening + 1 : -1 : 2])
            case "DEMANDS", _:
                graph.summary.count("demands, left out")
            case "ADMISSIBLE_PATHS", _:
                graph.attributes.add("admissible paths", line)
            case _:
                raise graph.error(number, f"expected a line of {section}, not {quoted(line)}")
    if "LINKS" not in sections:
        raise graph.error(None, "it has no LINKS section; is it cut short?")
    _pair_directions(graph)


def _lines(text: str, graph: Graph) -> Iterator[tuple[str, int, str]]:
    """Each line with its section and its number. A section's heading comes as an empty line."""
    section, opened, depth = "", 0, 0
    for number, whole in enumerate(text.split("\n"), 1):
        if not (line := whole.partition("#")[0].strip()) or (line.startswith("?") and not section):
            continue
        if not section:
            heading = re.fullmatch(r"(\w+)\s*\(\s*(\))?", line)
            if not heading or heading[1].upper() not in _SECTIONS:
                raise graph.error(number, f"expected a section such as NODES (, not {quoted(line)}")
            yield heading[1].upper(), number, ""
            section, opened, depth = "" if heading[2] else heading[1].upper(), number, 0
        elif line == ")" and not depth:
            section = ""
        else:
            # Only the paths of a demand run over several lines.
            depth += line.count("(") - line.count(")") if section == "ADMISSIBLE_PATHS" else 0
            yield section, number, line
    if section:
        raise graph.error(opened, f"the section {section} is never closed; is the file cut short?")


def read_xml(text: str, graph: Graph) -> None:
    [network] = parse(text, graph).children
    for meta in network.find("meta", "*"):
        graph.attributes.add(meta.tag, meta.text)
    for nodes in network.find("networkStructure", "nodes"):
        kind = nodes.attributes.get("coordinatesType", "").strip().lower()
        for node in nodes.find("node"):
            name = graph.required(node.attributes.get("id"), node.line, "node", "id")
            said = Attributes([("name", name), *((child.tag, child.text) for child in node.children)])
            axes = {"geographical": ("longitude", "latitude"), "pixel": ("x", "y")}.get(kind, ("pos", "pos"))
            for axis, tag in zip(axes, "xy", strict=True):
                said.add(axis, node.text_at("coordinates", tag))
            graph.nodes.append(Node(name, said, node.line))
    for link in network.find("networkStructure", "links", "link"):
        source, target = (graph.required(link.text_at(end), link.line, "link", end) for end in ("source", "target"))
        said = Attributes((child.tag, child.text) for child in link.children if child.tag not in ("source", "target"))
        modules = [capacity.text for capacity in link.find("additionalModules", "addModule", "capacity")]
        _add_link(graph, Edge(source, target, said, link.line), link.text_at("preInstalledModule", "capacity"), modules)
    graph.summary.count("demands, left out", times=len(list(network.find("demands", "demand"))))
    graph.attributes.add("admissible paths", next(network.find("demands", "demand", "admissiblePaths"), None))
    _pair_directions(graph)


def _add_link(graph: Graph, edge: Edge, installed: str | None, modules: list[str]) -> None:
    """Add it with the capacity that is installed. Most instances have 0, since what to install is their question."""
    graph.edges.append(edge)
    is_installed = bool(installed) and not (is_number(installed) and read_number(installed) == 0)
    if is_installed:
        edge.attributes.add("capacity", _with_unit(installed, graph))
    offered = [f"{read_number(module):.12g}" if is_number(module) else quoted(module) for module in modules]
    if not is_installed:
        graph.summary.count("links with no capacity installed, whose modules were left out", *offered)
    elif offered:
        graph.summary.count("links whose further modules were left out", *offered)


def _with_unit(capacity: str | None, graph: Graph) -> str | None:
    if not (unit := graph.attributes.take("unit")) or not is_number(capacity):
        return capacity
    if not (known := _UNIT.fullmatch(unit)):
        raise graph.error(None, f"expected a unit such as MBITPERSEC, not {quoted(unit)}")
    return f"{capacity} {known[1]}bit/s"


def _pair_directions(graph: Graph) -> None:
    """Only an instance's model says whether links are directed. They are, if all come once in each direction."""
    ways = {(edge.source, edge.target) for edge in graph.edges}
    if len(ways) == len(graph.edges) > 2 and all((target, source) in ways for source, target in ways):
        graph.edges[:] = [replace(edge, is_directed=True) for edge in graph.edges]
