"""Which clouds can read a virtual link. A tunnel ends at each switch, so every cloud on its paths can."""

from dataclasses import dataclass, replace
from typing import Any

from secvne_ctl.model.amounts import exactly
from secvne_ctl.model.embedding import Embedding, Route, subject_called
from secvne_ctl.model.pricing import with_delays
from secvne_ctl.model.substrate import Cloud, Substrate


@dataclass(frozen=True, slots=True)
class Readers:
    between: tuple[str, str]
    clouds: tuple[Cloud, ...]
    """Each that has a switch on any of its paths: working, backup or detour."""
    less_trusted: tuple[Cloud, ...]
    """Those that a path crosses although they are trusted less than the clouds at both of its ends."""

    @classmethod
    def of(cls, substrate: Substrate, route: Route) -> "Readers":
        """A switch that has left the substrate is in no cloud."""
        ways = [[substrate.nodes[s].cloud for s in path.switches if s in substrate] for path in route.paths]
        weak = (cloud for way in ways for cloud in way if cloud.trust < min(way[0].trust, way[-1].trust))
        clouds = (cloud for way in ways for cloud in way)
        return cls(route.between, tuple(dict.fromkeys(clouds)), tuple(dict.fromkeys(weak)))

    @property
    def warnings(self) -> list[str]:
        return [
            f"{subject_called(self.between)} can be read in cloud {cloud.name} (trust {exactly(cloud.trust)}), "
            "which is less trusted than both of its ends; to avoid it, raise the link's `trust` or limit its `clouds`"
            for cloud in self.less_trusted
        ]

    def to_dict(self) -> dict[str, Any]:
        clouds, less_trusted = ([cloud.name for cloud in some] for some in (self.clouds, self.less_trusted))
        return {"between": list(self.between), "clouds": clouds, "less_trusted": less_trusted}


def described(substrate: Substrate, embedding: Embedding) -> dict[str, Any]:
    """The `embedding`, with the delays that it has on this substrate, and the `readers` and `warnings` of its links."""
    readers = [Readers.of(substrate, route) for route in embedding.links]
    return {
        "embedding": replace(embedding, links=tuple(with_delays(substrate, k) for k in embedding.links)).to_dict(),
        "readers": [each.to_dict() for each in readers],
        "warnings": [warning for each in readers for warning in each.warnings],
    }
