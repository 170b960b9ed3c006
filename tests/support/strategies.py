"""Random small instances, with every feature of the model in play."""

from itertools import combinations

from hypothesis import strategies as st

from tests.support.specs import link, node

LEVELS = st.sampled_from([1, 1, 1.2, 5])
DELAYS = st.sampled_from([1, 0, 2.5, 4])
CLOUDS = st.sampled_from([["x", "y"], ["y", "z"], ["x"]])


def _some(draw, **fields):
    return {key: draw(value) for key, value in fields.items() if draw(st.integers(0, 4)) == 4}


@st.composite
def substrates(draw, switches=(4, 5), bandwidths=(10, 20, 7, 4, 0)):
    names = [f"s{number}" for number in range(draw(st.integers(*switches)))]
    weights = st.sampled_from([1, 0, 0.5, 3])
    return {
        "clouds": {name: {"trust": draw(LEVELS)} for name in "xyz"},
        "nodes": {
            name: {
                "cloud": draw(st.sampled_from("xyz")),
                "cpu": draw(st.sampled_from([10, 10, 3])),
                "sec": draw(LEVELS),
            }
            for name in names
        },
        "links": [
            link(
                a,
                b,
                bw=draw(st.sampled_from(bandwidths)),
                sec=draw(LEVELS),
                **_some(draw, weight=weights),
                delay=draw(DELAYS),
            )
            for a, b in combinations(names, 2)
            if draw(st.integers(0, 4)) < 4
        ],
        "objective": _some(draw, cpu=weights, bandwidth=weights, hops=weights),
    }


@st.composite
def requests(draw, nodes=(2, 3), demanding=True):
    """Node `vN` has host N."""
    numbers = range(1, draw(st.integers(*nodes)) + 1)
    levels = {"sec": st.just(1.2)} if demanding else {}
    placing = levels | {"trust": st.just(1.2), "at": st.just("s0"), "clouds": CLOUDS} if demanding else {}
    routing = {"trust": st.just(1.2), "clouds": CLOUDS, "max_delay": st.sampled_from([2.5, 3.5, 5, 0])}
    routing = levels | routing | {"detour": st.just(True)} if demanding else {}
    return {
        "nodes": {
            f"v{n}": node(
                n,
                cpu=draw(st.sampled_from([1, 0, 5])),
                avail=draw(st.sampled_from([0, 0, 0, 1, 2])),
                **_some(draw, **placing),
            )
            for n in numbers
        },
        "links": [
            link(f"v{a}", f"v{b}", bw=draw(st.sampled_from([5, 10, 0])), **_some(draw, **routing))
            for a, b in combinations(numbers, 2)
            if draw(st.integers(0, 4)) < 4
        ],
        "disjoint": draw(st.sampled_from(["link", "node", "cloud"])),
        "split": draw(st.booleans()),
    }


@st.composite
def formulas(draw, nodes, links):
    """A policy as nested tuples: ("&", x, y), ("|", x, y), ("!", x) and (function, subject, relation, value).

    Each amount is set in every alternative, though not always to the same.
    """
    relations = st.sampled_from(["=", ">="])
    terms = st.tuples(st.sampled_from(["sec", "cloud"]), st.sampled_from(nodes), relations, LEVELS)
    terms |= st.tuples(st.just("avail"), st.sampled_from(nodes), relations, st.integers(0, 2))
    if links:
        terms |= st.tuples(st.just("sec"), st.sampled_from([*links, *(k[::-1] for k in links)]), relations, LEVELS)
    conditions = st.recursive(
        terms,
        lambda inner: st.tuples(st.sampled_from("|&|"), inner, inner) | st.tuples(st.just("!"), inner),
        max_leaves=4,
    )
    formula = draw(conditions)
    for function, subject in [*(("cpu", name) for name in nodes), *(("bw", ends) for ends in links)]:
        amounts = st.tuples(st.just(function), st.just(subject), relations, st.sampled_from([1, 5, 0, 10]))
        traded = st.tuples(st.just("|"), amounts, st.tuples(st.just("&"), amounts, terms))
        formula = ("&", formula, draw(amounts | traded))
    return formula


def policy_text(formula):
    match formula:
        case ("!", inner):
            return f"!({policy_text(inner)})"
        case ("&" | "|" as operator, left, right):
            return f"({policy_text(left)} {operator} {policy_text(right)})"
        case (function, subject, relation, value):
            return f"{function}({subject if isinstance(subject, str) else ','.join(subject)}) {relation} {value}"


@st.composite
def acl_rules(draw):
    parties = st.sampled_from(
        ["h1", "h2", *draw(st.sampled_from([("10.0.0.0/30", "10.0.0.3"), ("fd00::/64", "::/0")]))]
    )
    optional = {"from": parties, "to": parties, "protocol": st.sampled_from(["tcp", "udp", "icmp"])}
    rule = draw(st.fixed_dictionaries({"action": st.sampled_from(["allow", "deny"])}, optional=optional))
    has_port = rule.get("protocol") in ("tcp", "udp") and draw(st.booleans())
    return rule | ({"port": draw(st.sampled_from([53, "1000-1100", "1024-2000", "50-1050"]))} if has_port else {})
