"""A substrate in the policy language, as the mapping that a YAML file would give."""

from typing import Any

from secvne_ctl.model import hop, subject_called
from secvne_ctl.model.amounts import exactly
from secvne_ctl.spec.policy.formula import Formula, PolicyError, Position, Term, terms, written


def as_mapping(formula: Formula) -> dict[str, Any]:
    """Raises PolicyError. Switches with the same `cloud` value form one cloud, which has that trust."""
    nodes: dict[str, dict[str, Term]] = {}
    links: dict[tuple[str, str], dict[str, Term]] = {}
    named: dict[Any, Position] = {}
    faults = []
    for term in terms(formula):
        at = term.at or Position(1, 1)
        for name in [term.subject] if isinstance(term.subject, str) else term.subject:
            nodes.setdefault(name, {})
            named.setdefault(name, at)
        said = nodes[term.subject] if isinstance(term.subject, str) else links.setdefault(hop(*term.subject), {})
        if (earlier := said.setdefault(term.function, term)).value != term.value:
            faults.append((at, f"{written(term.function, term.subject)} is already {exactly(earlier.value)}"))

    for name, said in nodes.items():
        if "cpu" not in said:
            faults.append((named[name], f"switch {name} has no capacity; add {written('cpu', name)} = ..."))
    for said in links.values():
        if "bw" not in said:
            first = next(iter(said.values()))
            link, at = first.subject, first.at or Position(1, 1)
            faults.append((at, f"{subject_called(link)} has no capacity; add {written('bw', link)} = ..."))
    if faults:
        raise PolicyError(*faults)

    trusts = {name: said["cloud"].value if "cloud" in said else 1.0 for name, said in nodes.items()}
    return {
        "clouds": {_cloud(trust): {"trust": trust} for trust in sorted(set(trusts.values()))},
        "nodes": {name: _values(said) | {"cloud": _cloud(trusts[name])} for name, said in nodes.items()},
        "links": [_values(said) | {"between": said["bw"].subject} for said in links.values()],
    }


def _values(said: dict[str, Term]) -> dict[str, Any]:
    return {function: term.value for function, term in said.items()}


def _cloud(trust: float) -> str:
    return f"cloud-{exactly(trust)}"
