"""A formula to its choices.

Multiplying a whole formula out would give 1,024 alternatives for ten nodes with two each. Instead it is cut, at its
outermost "&", into pieces that share no node or link, and only each piece is multiplied out.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar

from networkx.utils import UnionFind

from secvne_ctl.model import ANY, Avail, Choice, Levels, Subject, Variant, VirtualLink, VirtualNode, subject_called
from secvne_ctl.model.amounts import exactly
from secvne_ctl.spec.errors import suggestion
from secvne_ctl.spec.limits import MAX_ALTERNATIVES, MAX_EXPANSION
from secvne_ctl.spec.policy.formula import All, AnyOf, Formula, PolicyError, Position, Term, terms, written

_Demands = dict[tuple[str, Subject], Levels]
"""One alternative: what it allows of each function. A function with `?` after it only notes that an amount is set.

Under `delay` stands the limit itself, as the `least`.
"""

_M = TypeVar("_M", bound=int)


def choose(formula: Formula, blanks: Mapping[Subject, Variant]) -> tuple[dict[Subject, Any], tuple[Choice, ...]]:
    """Each node and link as the first alternative has it, and the choices. `blanks` has them without their demands."""
    return _Expansion(formula, blanks).result()


class _Expansion:
    def __init__(self, formula: Formula, blanks: Mapping[Subject, Variant]) -> None:
        self._blanks = blanks
        self._conjuncts = list(_conjuncts(formula))
        self._budget = MAX_EXPANSION
        self._named: dict[Subject, Position] = {}
        for term in terms(formula):
            for subject in (term.subject, *(() if isinstance(term.subject, str) else term.subject)) if term.at else ():
                self._named.setdefault(subject, term.at or Position(1, 1))
        self._clash: tuple[Position, str] | None = None

    def result(self) -> tuple[dict[Subject, Any], tuple[Choice, ...]]:
        first: dict[Subject, Variant] = {}
        choices: list[Choice] = []
        faults: list[tuple[Position, str]] = []
        for subjects, piece in self._pieces():
            try:
                options = self._options(subjects, piece)
            except PolicyError as error:
                faults += error.faults
                if self._budget < 0:
                    break
                continue
            first.update(zip(subjects, options[0], strict=True))
            if varying := [i for i, variants in enumerate(zip(*options, strict=True)) if len(set(variants)) > 1]:
                listed = ({subjects[i]: option[i] for i in varying} for option in options)
                choices.append({_text(option.values()): option for option in listed})
        if faults:
            raise PolicyError(*faults)
        return first, tuple(choices)

    def _pieces(self) -> Iterator[tuple[list[Subject], All]]:
        joined = UnionFind(self._blanks)
        for conjunct in self._conjuncts:
            joined.union(*(term.subject for term in terms(conjunct)))
        subjects, conjuncts = defaultdict(list), defaultdict(list)
        for subject in self._blanks:
            subjects[joined[subject]].append(subject)
        for conjunct in self._conjuncts:
            conjuncts[joined[next(terms(conjunct)).subject]].append(conjunct)
        return ((members, All(tuple(conjuncts[root]))) for root, members in subjects.items())

    def _options(self, subjects: Sequence[Subject], piece: All) -> list[tuple[Variant, ...]]:
        self._clash = None
        at = next((part.at for part in piece.parts if isinstance(part, AnyOf)), Position(1, 1))
        options: dict[tuple[Variant, ...], None] = {}
        for demands in self._multiply(piece):
            forms = [self._variants(subject, demands, bool(options) or at != (1, 1)) for subject in subjects]
            for option in product(*forms):
                options[option] = None
                self._spend(len(option) if len(options) > 1 else 0, len(options), at)
        if not options:
            where, what = self._clash or (at, "this")
            raise PolicyError((where, f"{what} contradicts what else is asked of it, in every alternative"))
        return list(options)

    def _multiply(self, formula: Formula) -> list[_Demands]:
        """The alternatives that do not contradict themselves."""
        if isinstance(formula, AnyOf):
            return self._distinct((demands for part in formula.parts for demands in self._multiply(part)), formula.at)
        conjuncts = list(_conjuncts(formula))
        common: _Demands = {}
        for term in (conjunct for conjunct in conjuncts if isinstance(conjunct, Term)):
            if not _narrow(common, _demands(term)):
                self._clash = self._clash or (term.at or Position(1, 1), written(term.function, term.subject))
                return []
        found = [common]
        for choice in (conjunct for conjunct in conjuncts if isinstance(conjunct, AnyOf)):
            found = self._distinct(self._combined(found, choice), choice.at)
        return found

    def _combined(self, found: list[_Demands], choice: AnyOf) -> Iterator[_Demands]:
        for demands, more in product(found, self._multiply(choice)):
            self._spend(len(demands), 0, choice.at)
            if _narrow(both := dict(demands), more):
                yield both
            else:
                self._clash = self._clash or (choice.at, "this")

    def _distinct(self, alternatives: Iterable[_Demands], at: Position) -> list[_Demands]:
        found = {}
        for demands in alternatives:
            found[frozenset(demands.items())] = demands
            self._spend(1, len(found), at)
        return list(found.values())

    def _spend(self, demands: int, alternatives: int, at: Position) -> None:
        self._budget -= demands
        advice = 'join choices about different nodes with "&" at the top, where they do not multiply'
        if alternatives > MAX_ALTERNATIVES:
            self._budget = -1
            raise PolicyError((at, f"more than {MAX_ALTERNATIVES:,} alternatives depend on each other; {advice}"))
        if self._budget < 0:
            raise PolicyError((at, f"the alternatives have more than {MAX_EXPANSION:,} demands in all; {advice}"))

    def _variants(self, subject: Subject, demands: _Demands, among_others: bool) -> list[Variant]:
        blank, secs = self._blanks[subject], demands.get(("sec", subject), ANY)
        trusts = demands.get(("cloud", subject), ANY)
        if isinstance(blank, VirtualLink):
            bw, limit = self._amount("bw", subject, demands, among_others), demands.get(("delay", subject))
            link = VirtualLink(blank.between, bw, secs, trusts, blank.clouds, limit.least if limit else None)
            return [replace(link, detour=mode) for mode in self._modes("detour", subject, demands, (False, True))]
        cpu = self._amount("cpu", subject, demands, among_others)
        return [
            VirtualNode(blank.name, cpu, secs, trusts, mode, blank.at, blank.hosts, blank.clouds)
            for mode in self._modes("avail", subject, demands, Avail)
        ]

    def _modes(self, function: str, subject: Subject, demands: _Demands, modes: Iterable[_M]) -> list[_M]:
        """Those that the alternative allows. If it says nothing, that is mode 0."""
        allowed = demands.get((function, subject), Levels(0, exact=True))
        if not (found := [mode for mode in modes if mode in allowed]):
            self._clash = self._clash or (self._named.get(subject, Position(1, 1)), written(function, subject))
        return found

    def _amount(self, function: str, subject: Subject, demands: _Demands, among_others: bool) -> float:
        allowed = demands.get((function, subject), ANY)
        if (f"{function}?", subject) in demands and allowed.least in allowed:
            return allowed.least
        said = [term for (name, of), levels in demands.items() for term in _terms(name, of, levels)]
        which = f"the alternative {' & '.join(said[:6])}{' & ...' * bool(said[6:])}" if among_others else "the policy"
        others = (other for other in self._blanks if isinstance(other, str) and other != subject)
        hint = suggestion(subject, others) if isinstance(subject, str) and not among_others else ""
        message = f"{subject_called(subject)}{hint}: {which} leaves its {function} undetermined"
        raise PolicyError(
            (self._named.get(subject, Position(1, 1)), f"{message}; add {written(function, subject)} = ...")
        )


def _conjuncts(formula: Formula) -> Iterator[Term | AnyOf]:
    if isinstance(formula, All):
        for part in formula.parts:
            yield from _conjuncts(part)
    else:
        yield formula


def _demands(term: Term) -> _Demands:
    key = term.function, term.subject
    if term.negated:
        return {key: Levels(excluded=frozenset([term.value])) if term.exact else Levels(below=term.value)}
    sets_amount = {(f"{term.function}?", term.subject): ANY} if term.function in ("cpu", "bw") else {}
    return {key: Levels(term.value, term.exact)} | sets_amount


def _narrow(demands: _Demands, more: _Demands) -> bool:
    """Add `more` to the demands. False if they then contradict each other."""
    for key, levels in more.items():
        if key[0] == "delay":
            demands[key] = min(demands.get(key, levels), levels, key=lambda limit: limit.least)
        elif both := demands.get(key, ANY) & levels:
            demands[key] = both
        else:
            return False
    return True


def _terms(function: str, subject: Subject, levels: Levels) -> list[str]:
    of = written(function, subject)
    return [f"{of} <= {exactly(levels.least)}"] if function == "delay" else levels.terms(of)


def _text(variants: Iterable[Variant]) -> str:
    """An option in the policy language. Stores keep this text, so it must never change."""
    said = []
    for each in variants:
        if isinstance(each, VirtualLink):
            said += [
                f"{written('bw', each.between)} = {exactly(each.bw)}",
                *each.secs.terms(written("sec", each.between)),
                *each.trusts.terms(written("cloud", each.between)),
                *(() if each.max_delay is None else _terms("delay", each.between, Levels(each.max_delay))),
                *([f"{written('detour', each.between)} = 1"] if each.detour else ()),
            ]
        else:
            said += [f"{written('cpu', each.name)} = {exactly(each.cpu)}", *each.secs.terms(written("sec", each.name))]
            said += [*each.trusts.terms(written("cloud", each.name)), f"{written('avail', each.name)} = {each.avail:d}"]
    return " & ".join(said)
