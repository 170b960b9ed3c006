"""The way that a unicast frame takes between two nodes of a network."""

from dataclasses import dataclass

from secvne_ctl.dataplane.deployment import Deployment
from secvne_ctl.model import Part, Path


@dataclass(frozen=True)
class Crossing:
    """One virtual link on the way. Its ends and paths are in the direction of travel."""

    between: tuple[str, str]
    part: Part
    paths: tuple[Path, ...]
    """Where there are several, the switch picks one for each connection."""


def crossings(deployment: Deployment, source: str, target: str) -> list[Crossing] | None:
    """None if no virtual links lead there."""
    embedding, here, way = deployment.embedding, source, []
    while here != target:
        link = deployment.overlay.next_links(here).get(target)
        if link is None:
            return None
        between = embedding.links[link].between
        part = embedding.part_on(between, deployment.serving)
        step = 1 if between[0] == here else -1
        there = between[::step][1]
        paths = tuple(Path(path.switches[::step], path.bw) for path in embedding.routes[part])
        way.append(Crossing((here, there), part, paths))
        here = there
    return way
