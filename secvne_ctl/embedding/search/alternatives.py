"""From the solution of a problem to an embedding, or else to problems with fewer of the policy's options."""

from collections import defaultdict
from collections.abc import Sequence
from math import isclose

from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.paths import decompose
from secvne_ctl.embedding.search.flows import Flow
from secvne_ctl.embedding.search.graph import Graph
from secvne_ctl.embedding.search.problem import Commodity, Problem
from secvne_ctl.embedding.search.routing import Solution
from secvne_ctl.model import (
    DETOUR,
    ROLES,
    Avail,
    Choice,
    Embedding,
    Part,
    Path,
    Placement,
    Request,
    Restrictions,
    Route,
    Subject,
    Substrate,
    Variant,
    VirtualLink,
    VirtualNode,
    priced,
    violations,
)
from secvne_ctl.model.amounts import from_units
from secvne_ctl.model.checker import unmet_demands

Choices = tuple[Choice, ...]


class Instance:
    """Raises Rejected if a part has no place even alone."""

    def __init__(self, substrate: Substrate, request: Request, restrictions: Restrictions) -> None:
        self.substrate = substrate
        self.request = request
        self.held = restrictions.paths
        self.candidates = Candidates.of(substrate, request, restrictions)
        self.graph = Graph(substrate)
        self.root = Problem(self.graph, request, self.candidates, self.candidates.choices, self.held)
        """With all choices open."""

    def problem(self, choices: Choices) -> Problem:
        if choices is self.candidates.choices:
            return self.root
        return Problem(self.graph, self.request, self.candidates, choices, self.held)


class Reading:
    """A solution, held against the policy. It has an `embedding` if some alternative allows it at the same cost."""

    def __init__(self, instance: Instance, choices: Choices, problem: Problem, solution: Solution) -> None:
        self._request = instance.request
        self._substrate, self._problem, self._choices = instance.substrate, problem, choices
        switches: defaultdict[Subject, list[str]] = defaultdict(list)
        for copy, switch in zip(problem.copies, solution.placement, strict=True):
            switches[copy.of].append(problem.graph.names[switch])
        self._nodes = {name: Placement(*switches[name]) for name in instance.request.nodes}
        self._paths = {
            c.part: self._paths_of(c, flow, solution)
            for c, flow in zip(problem.commodities, solution.flows, strict=True)
        }

        self._fitting = {
            variant
            for choice in choices
            for subject in next(iter(choice.values()))
            for variant in self._fitting_variants(subject)
        }
        self._unmet = [number for number, choice in enumerate(choices) if self._misfits(choice, self._best(choice))]
        self.embedding: Embedding | None = None
        if not self._unmet:
            request = instance.request.under(map(self._best, choices))
            routes = [
                Route(link.between, *(self._paths.get(Part(link.between, role), ()) for role in ROLES))
                for link in request.links
            ]
            embedding = priced(self._substrate, request, self._nodes, routes, bound=0)
            # With an open `avail`, the problem was lenient about backup paths and disjointness.
            self._lenient = [name for name, nodes in problem.nodes.items() if len({node.avail for node in nodes}) > 1]
            if not self._lenient or not violations(self._substrate, request, embedding):
                self.embedding = embedding

    def branches(self) -> list[Choices]:
        """Together they leave out no alternative. The most promising comes last."""
        if self._unmet:
            number = self._unmet[0]
            choice = self._choices[number]
            subjects = self._misfits(choice, self._best(choice)) + list(next(iter(choice.values())))
            subject = next(s for s in subjects if len({option[s] for option in choice.values()}) > 1)
        else:
            subject = self._lenient[0]
            number = next(n for n, choice in enumerate(self._choices) if subject in next(iter(choice.values())))
        groups: defaultdict[Variant, dict[str, dict[Subject, Variant]]] = defaultdict(dict)
        for text, option in self._choices[number].items():
            groups[option[subject]][text] = dict(option)
        ranked = sorted(groups, key=lambda variant: (variant in self._fitting, -_size(variant)))
        return [(*self._choices[:number], groups[variant], *self._choices[number + 1 :]) for variant in ranked]

    def guess(self) -> Choices:
        """Settles all that is unmet at once, each on the option that comes closest."""
        return tuple(
            {(text := self._best(choice)): choice[text]} if number in self._unmet or not self._unmet else choice
            for number, choice in enumerate(self._choices)
        )

    def _best(self, choice: Choice) -> str:
        return min(choice, key=lambda text: (len(self._misfits(choice, text)), sum(map(_size, choice[text].values()))))

    def _misfits(self, choice: Choice, text: str) -> list[Subject]:
        return [subject for subject, variant in choice[text].items() if variant not in self._fitting]

    def _fitting_variants(self, subject: Subject) -> Sequence[Variant]:
        if not isinstance(subject, str):
            least = min(link.bw for link in self._problem.links[subject])
            return [link for link in self._problem.links[subject] if link.bw == least and self._carries(link)]
        nodes = self._problem.nodes[subject]
        switches = [self._substrate.nodes[name] for name in self._nodes[subject].switches]
        possible = [node for node in nodes if all(node.accepts(s) and node.cpu <= s.cpu for s in switches)]
        if switches[1:]:
            possible = [
                n for n in possible if (n.avail is Avail.SAME_CLOUD) == (switches[0].cloud == switches[1].cloud)
            ]
        least = min((node.cpu for node in possible), default=0)
        free = not self._substrate.objective.cpu
        return [node for node in possible if len(node.sides) == len(switches) and (free or isclose(node.cpu, least))]

    def _carries(self, link: VirtualLink) -> bool:
        flows = [self._paths.get(Part(link.between, role), ()) for role in ROLES]
        return (
            link.detour == (Part(link.between, DETOUR) in self._paths)
            and (self._request.may_split(link) or all(len(paths) <= 1 for paths in flows))
            and not any(unmet_demands(self._substrate, link, [path for paths in flows for path in paths]))
        )

    def _paths_of(self, commodity: Commodity, flow: Flow, solution: Solution) -> tuple[Path, ...]:
        graph, bw = self._problem.graph, from_units(round(commodity.bw))
        if commodity.held:
            return commodity.held
        if flow.path:
            return (Path(tuple(graph.names[switch] for switch in flow.path), bw),)
        arcs = {}
        for edge, load in flow.loads.items():
            a, b = (graph.names[switch] for switch in graph.ends[edge])
            arcs[(a, b) if load > 0 else (b, a)] = from_units(round(abs(load)))
        source, target = (graph.names[solution.placement[copy]] for copy in (commodity.source, commodity.target))
        return decompose(arcs, source, target, bw)


def _size(variant: Variant) -> float:
    return variant.cpu * len(variant.sides) if isinstance(variant, VirtualNode) else variant.bw * (1 + variant.detour)
