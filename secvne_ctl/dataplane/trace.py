"""The way that a unicast frame takes between two nodes of a network."""

from dataclasses import dataclass

from secvne_ctl.dataplane.deployment import Deployment
from secvne_ctl.model import Part, Path, Route


@dataclass(frozen=True)
class Crossing:
    """One virtual link on the way. Its ends and paths are in the direction of travel, and its route is as in use."""

    route: Route
    part: Part

    @property
    def between(self) -> tuple[str, str]:
        return self.route.between

    @property
    def paths(self) -> tuple[Path, ...]:
        """Where there are several, the switch picks one for each connection."""
        return self.route.on(self.part.side)


def crossings(deployment: Deployment, source: str, target: str) -> list[Crossing] | None:
    """None if no virtual links lead there."""
    embedding, here, way = deployment.in_use, source, []
    while here != target:
        link = deployment.overlay.next_links(here).get(target)
        if link is None:
            return None
        route = embedding.links[link]
        part = embedding.part_on(route.between, deployment.serving)
        way.append(Crossing(route if route.between[0] == here else route.reversed(), part))
        here = way[-1].between[1]
    return way
