"""The default solver. It searches the placements itself, and leaves to the MILP only what that cannot settle."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

from secvne_ctl.embedding import heuristic
from secvne_ctl.embedding.annealing import compiled
from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.detours import faster_first
from secvne_ctl.embedding.engine import Milp
from secvne_ctl.embedding.outcomes import below, concluded
from secvne_ctl.embedding.search.alternatives import Instance
from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import DENSE
from secvne_ctl.embedding.search.tree import MOST_OPEN, Open, Tree
from secvne_ctl.model import Embedding, Part, Request, Restrictions, Side, Substrate, Switch, VirtualNode

_FIRST_TURN_STEPS = 300
_SECOND_TURN_STEPS = 8_000
_SECOND_TURN_EFFORT = 3
_TURNS_WITHOUT_A_LIMIT = 3
_STEPS_A_SECOND = 10_000
_MOST_APART = 100
"""With no more open placements than this, each gets a MILP of its own, whose bounds are far tighter."""
_STEPS_A_MILP = 1_000
_NODES_A_MILP = 10
_VARIABLES_A_SECOND = 4_000
_MOST_VARIABLES = 150_000
"""Past these, HiGHS could not even be trusted to stop in time."""


def solve(
    substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions, effort: int | None = None
) -> Embedding:
    """`effort` limits the work in steps. Unlike a deadline, it gives the same answer on a slow machine as on a fast."""
    # A little is left for checking the answer.
    deadline -= min(0.5, 0.02 * (deadline - time.monotonic()))
    embedding = _Solver(Instance(substrate, request, restrictions), deadline).solve(effort)
    return faster_first(substrate, request, embedding, restrictions)


class _Solver:
    def __init__(self, instance: Instance, deadline: float) -> None:
        self._instance = instance
        self._deadline = deadline
        self._tree = Tree(instance)
        self._best: Embedding | None = None
        self._bound = instance.root.divided_bound
        self._open: Open = []
        self._is_searched = False
        """Whether the search has looked at every placement, so that only the open ones can still be better."""

    def solve(self, effort: int | None) -> Embedding:
        instance = self._instance
        is_small = instance.graph.size <= DENSE and len(instance.request.links) <= 16
        if is_small or instance.root.is_nearly_fixed:
            # A turn that is cut short is done again, so a larger request gets a longer one.
            self._search(_FIRST_TURN_STEPS * max(1, len(instance.request.nodes) / 4) ** 2, self._left() / 10)
        if self._is_unsettled() and not self._best and (instance.root.twins or instance.request.choices):
            self._place_without_links()
        if self._is_unsettled():
            self._deadline += compiled.await_loaded()
            self._anneal(effort=1, seed=0)
        if effort is None:
            self._prove()
        else:
            self._spend(effort)
        return concluded(self._best, self._bound)

    def _prove(self) -> None:
        """The search, the annealing and the MILP take ever longer turns, since any can be the fastest by far.

        The MILP's are in seconds, so without a time limit it gets just one, to the end.
        """
        everything, is_limited = self._instance.candidates, self._deadline < math.inf
        for turn in count() if is_limited else range(_TURNS_WITHOUT_A_LIMIT):
            if not self._has_placements_left():
                break
            steps = _SECOND_TURN_STEPS * 4**turn
            if len(self._open) < MOST_OPEN:
                self._tree.tighten(self._cutoff, Budget(time.monotonic() + self._left() / 3))
                self._search(steps, self._left() / 2)
            if self._has_placements_left():
                self._anneal(_SECOND_TURN_EFFORT * 2**turn, seed=1 + turn)
            if len(self._open) >= MOST_OPEN and self._fits_milp(everything):
                break
            if is_limited and self._has_placements_left() and (turn or not self._best):
                self._raise_bound(self._milp(everything, min(steps / _STEPS_A_SECOND / 4, self._left() / 2)))
        if self._is_searched and len(self._open) <= _MOST_APART:
            self._raise_bound(self._settle_one_by_one(_MOST_APART))
        elif self._is_unsettled():
            among = self._narrowed([places for _, places in self._open]) if self._is_searched else everything
            self._raise_bound(self._milp(among, self._left()))

    def _spend(self, effort: int) -> None:
        if self._has_placements_left():
            if effort >= _SECOND_TURN_STEPS:
                self._tree.tighten(self._cutoff, Budget(self._deadline))
            self._search(effort, self._left())
        bound = self._settle_one_by_one(effort // _STEPS_A_MILP, _NODES_A_MILP)
        self._raise_bound(bound if self._is_searched else 0)
        if not self._best and self._is_unsettled():
            self._raise_bound(self._milp(self._instance.candidates, self._left(), _NODES_A_MILP))

    @property
    def _cutoff(self) -> float:
        return below(self._best.objective) if self._best else math.inf

    def _is_unsettled(self) -> bool:
        return self._bound < self._cutoff and self._left() > 0

    def _has_placements_left(self) -> bool:
        return not self._is_searched and self._is_unsettled()

    def _left(self) -> float:
        return self._deadline - time.monotonic()

    def _offer(self, embedding: Embedding | None) -> None:
        if embedding and embedding.objective < self._cutoff:
            self._best = embedding

    def _raise_bound(self, bound: float) -> None:
        self._bound = max(self._bound, bound)

    def _search(self, steps: float, seconds: float) -> None:
        found = self._tree.search(self._cutoff, Budget(min(self._deadline, time.monotonic() + seconds), steps))
        self._offer(found.best)
        self._raise_bound(found.bound)
        self._open, self._is_searched = found.open, found.is_complete

    def _anneal(self, effort: float, seed: int) -> None:
        self._offer(heuristic.search(self._instance, self._deadline, effort, seed))

    # The MILP

    def _place_without_links(self) -> None:
        """This counts what a matching cannot: the switches of each cloud, and those of a policy's options."""
        instance, unlinked = self._instance, replace(self._instance.candidates, hops={})
        if self._fits_milp(unlinked):
            milp = Milp(instance.substrate, replace(instance.request, links=()), unlinked, {})
            self._raise_bound(milp.solve(time.monotonic() + self._left() / 10, nodes=_NODES_A_MILP).bound)

    def _settle_one_by_one(self, most: int, nodes: int | None = None) -> float:
        """A MILP for each of the most promising open placements. Returns a bound on all that are open."""
        bounds = [
            max(bound, self._milp(self._narrowed([places]), self._left(), nodes))
            if rank < most and bound < self._cutoff
            else bound
            for rank, (bound, places) in enumerate(sorted(self._open, key=lambda each: each[0]))
        ]
        return min(bounds, default=math.inf)

    def _narrowed(self, placements: Sequence[Mapping[Part, int]]) -> Candidates:
        """Each copy only on the switches that it has in one of these placements."""
        candidates, names = self._instance.candidates, self._instance.graph.names
        places = defaultdict(set)
        for placement in placements:
            for copy, switch in placement.items():
                places[copy].add(names[switch])
        # A backup that some placement has not yet decided on may go anywhere.
        decided = set.intersection(*map(set, placements))

        def narrow(node: VirtualNode) -> dict[Side, list[Switch]]:
            sides = candidates.switches[node].items()
            return {
                side: [
                    s
                    for s in switches
                    if Part(node.name, side) not in decided or s.name in places[Part(node.name, side)]
                ]
                for side, switches in sides
            }

        return replace(candidates, switches={node: narrow(node) for node in candidates.switches})

    def _fits_milp(self, candidates: Candidates) -> bool:
        variables = sum(3 * len(hops) for sides in candidates.hops.values() for hops in sides.values())
        variables += sum(len(switches) for sides in candidates.switches.values() for switches in sides.values())
        return self._deadline == math.inf or variables <= min(
            _MOST_VARIABLES, max(3_000, _VARIABLES_A_SECOND * self._left())
        )

    def _milp(self, candidates: Candidates, seconds: float, nodes: int | None = None) -> float:
        """Returns a bound on what is left to find among these candidates."""
        if seconds <= 0 or not self._fits_milp(candidates):
            return 0
        instance, until = self._instance, min(self._deadline, time.monotonic() + seconds)
        milp = Milp(instance.substrate, instance.request, candidates, instance.held, strengthened=True)
        found, bound = milp.solve(until, self._cutoff, nodes)
        self._offer(found)
        return bound
