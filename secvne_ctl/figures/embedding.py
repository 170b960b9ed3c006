"""One embedding on its substrate: clouds, tunnel classes, and working paths, backups and detours."""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import cycle, pairwise
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from numpy.typing import NDArray

from secvne_ctl.figures import COLOURS, plain
from secvne_ctl.model import DETOUR, Embedding, Hop, Role, Side, Substrate, TunnelClass, hop
from secvne_ctl.model.amounts import figure as amount

Point = NDArray[np.float64]

_TUNNELS: Mapping[TunnelClass, tuple[Any, float]] = {
    TunnelClass.PLAIN: (":", 1.0),
    TunnelClass.MAC: ("--", 1.0),
    TunnelClass.ENCRYPTED: ("-", 1.6),
    TunnelClass.EXTERNAL: ("-.", 1.3),
}
_ROLES: Mapping[Role, tuple[str, Any]] = {
    Side.WORKING: ("#0072b2", "-"),
    Side.BACKUP: ("#d55e00", (0, (2.5, 1.2))),
    DETOUR: ("#009e73", (0, (1, 1.6))),
}
_GREY = "#8a93a1"
_ALL_NAMED = 60
"""With more switches, only those in use show their names."""


def draw(substrate: Substrate, name: str, embedding: Embedding) -> Figure:
    figure = Figure(figsize=(10, 9), layout="constrained")
    axes = figure.subplots()
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.set_title(plain(f"{name}: {embedding.status}, objective {amount(embedding.objective)}"), fontweight="bold")
    points = _clouds(axes, substrate)
    for tunnel, (dashes, width) in _TUNNELS.items():
        lines = [[points[a], points[b]] for (a, b), k in substrate.links.items() if substrate.tunnel_class(k) is tunnel]
        faint = min(1, 6 / math.sqrt(1 + len(substrate.links)))
        axes.add_collection(LineCollection(lines, colors=_GREY, linestyles=dashes, linewidths=width, alpha=faint))
    _paths(axes, embedding, points)
    _delays(axes, substrate, embedding, points)
    _switches(axes, embedding, points)
    axes.autoscale()

    has_external = any(link.is_external for link in substrate.links.values())
    tunnels = {kind: look for kind, look in _TUNNELS.items() if kind is not TunnelClass.EXTERNAL or has_external}
    key = [Line2D([], [], color=_GREY, linestyle=d, linewidth=w, label=f"{t} link") for t, (d, w) in tunnels.items()]
    roles = {
        role: look for role, look in _ROLES.items() if role is not DETOUR or any(k.detour for k in embedding.links)
    }
    key += [Line2D([], [], color=c, linestyle=d, linewidth=3, label=f"{role} path") for role, (c, d) in roles.items()]
    figure.legend(handles=key, loc="outside lower center", ncols=len(key), frameon=False, handlelength=3)
    return figure


def _clouds(axes: Axes, substrate: Substrate) -> dict[str, Point]:
    """Each cloud is a disc on a ring. Returns where the switches are."""
    members = {
        cloud: [n for n, s in substrate.nodes.items() if s.cloud == cloud] for cloud in substrate.clouds.values()
    }
    members = {cloud: names for cloud, names in members.items() if names}
    ring = 1.6 / math.sin(math.pi / len(members)) if len(members) > 1 else 0
    points: dict[str, Point] = {}
    for (number, (cloud, names)), colour in zip(enumerate(members.items()), cycle(COLOURS[2:])):
        centre = ring * _direction(number / len(members))
        axes.add_patch(Circle(tuple(centre), 1.4, color=colour, alpha=0.1, linewidth=0))
        above = centre[1] >= 0
        label = plain(f"{cloud.name} (trust {amount(cloud.trust)})")
        axes.text(
            centre[0], centre[1] + (1.45 if above else -1.45), label, ha="center", va="bottom" if above else "top"
        )
        if len(names) <= 16:
            spots = {name: _direction(n / len(names)) * (len(names) > 1) for n, name in enumerate(names)}
        else:
            graph: nx.Graph[str] = nx.Graph(list(substrate.links))
            graph.add_nodes_from(names)
            laid = nx.spring_layout(graph.subgraph(names), seed=0, iterations=30)
            spots = {name: np.array(laid[name]) / max(1, math.hypot(*laid[name])) for name in names}
        points |= {name: centre + spot for name, spot in spots.items()}
    return points


def _direction(turn: float) -> Point:
    return np.array([math.sin(2 * math.pi * turn), math.cos(2 * math.pi * turn)])


def _paths(axes: Axes, embedding: Embedding, points: Mapping[str, Point]) -> None:
    """Each path bends away from its link, which stays visible, and from the others on it."""
    drawn: Counter[Hop] = Counter()
    for part, paths in embedding.routes.items():
        colour, dashes = _ROLES[part.side]
        for key in (hop(*arc) for path in paths for arc in pairwise(path.switches)):
            drawn[key] += 1
            a, b = (points[end] for end in key)
            bend = f"arc3,rad={0.16 * math.ceil(drawn[key] / 2) * (-1) ** drawn[key] / max(1, math.dist(a, b))}"
            style = {"arrowstyle": "-", "connectionstyle": bend, "linestyle": dashes, "linewidth": 2.6, "zorder": 3}
            axes.add_patch(FancyArrowPatch(tuple(a), tuple(b), color=colour, **style))


def _delays(axes: Axes, substrate: Substrate, embedding: Embedding, points: Mapping[str, Point]) -> None:
    """On each link that is in use, near its middle but clear of the switches."""
    switches = np.array(list(points.values()))
    for key, link in substrate.links.items():
        if link.delay and key in embedding.resources:
            spots = (share * points[key[0]] + (1 - share) * points[key[1]] for share in (0.5, 0.35, 0.65))
            x, y = max(spots, key=lambda spot: min(0.4, float(np.linalg.norm(switches - spot, axis=1).min())))
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
            axes.text(x, y, f"{amount(link.delay)} ms", ha="center", va="center", fontsize=8, bbox=box, zorder=3.5)


def _switches(axes: Axes, embedding: Embedding, points: Mapping[str, Point]) -> None:
    hosted = {switch: part for part, switch in embedding.places.items()}
    axes.scatter([x for x, _ in points.values()], [y for _, y in points.values()], s=10, color=_GREY)
    for name, (x, y) in points.items():
        part = hosted.get(name)
        if name in embedding.resources or len(points) <= _ALL_NAMED:
            text = f"{part.of}{' (backup)' * (part.side is Side.BACKUP)}\non {name}" if part else name
            box = {"boxstyle": "round,pad=0.35", "fc": _ROLES[part.side][0] if part else "white", "ec": _GREY}
            look = {"color": "white", "fontweight": "bold", "zorder": 5} if part else {"zorder": 4}
            axes.text(x, y, plain(text), look, ha="center", va="center", fontsize=9, bbox=box)
