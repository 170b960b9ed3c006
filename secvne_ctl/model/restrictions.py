"""What confines a solver beyond the request: parts that must stay where they are, and places to keep off."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from secvne_ctl.model.embedding import Embedding, Part, Path, Side
from secvne_ctl.model.substrate import Resource, Substrate


@dataclass(frozen=True)
class Restrictions:
    places: Mapping[Part, str] = field(default_factory=dict)
    paths: Mapping[Part, tuple[Path, ...]] = field(default_factory=dict)
    avoid: frozenset[Resource] = frozenset()
    excused: frozenset[Part] = frozenset()
    """Parts that may use what is to be avoided. Those that stay always may."""
    absent: frozenset[Part] = frozenset()
    """Backups that must not come into being under another alternative of a policy."""

    @classmethod
    def keeping(
        cls, embedding: Embedding, parts: Collection[Part], avoid: Collection[Resource], excused: Collection[Part] = ()
    ) -> "Restrictions":
        places = {part: switch for part, switch in embedding.places.items() if part in parts}
        paths = {part: paths for part, paths in embedding.routes.items() if part in parts}
        # A new backup would take over from its node, were the backup side serving.
        absent = {Part(part.of, Side.BACKUP) for part in places} - embedding.places.keys()
        return cls(places, paths, frozenset(avoid), frozenset(excused), frozenset(absent))

    def closed_to(self, part: Part) -> frozenset[Resource]:
        return frozenset() if part in self.excused or part in self.places or part in self.paths else self.avoid

    def violations(self, embedding: Embedding) -> Iterator[str]:
        where = {**embedding.places, **embedding.routes}
        yield from (
            f"{part} has moved" for part, held in {**self.places, **self.paths}.items() if where.get(part) != held
        )
        yield from (f"{part} is new" for part in self.absent.intersection(where))
        for part, resources in embedding.parts.items():
            if not resources.isdisjoint(self.closed_to(part)):
                yield f"{part} uses what is down"


UNRESTRICTED = Restrictions()


def without(substrate: Substrate, gone: frozenset[Resource]) -> Substrate:
    """For a solver that knows nothing of restrictions."""
    nodes = {name: switch for name, switch in substrate.nodes.items() if name not in gone}
    links = {key: link for key, link in substrate.links.items() if gone.isdisjoint((key, *key))}
    return replace(substrate, nodes=nodes, links=links)
