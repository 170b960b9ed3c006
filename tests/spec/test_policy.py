import contextlib
import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import SpecError, load_request, load_substrate
from secvne_ctl.model import Levels
from tests.support.processes import ROOT
from tests.support.specs import link, node, pair

PAPER = (ROOT / "policies/paper.policy").read_text()
PLAIN = "cpu(a)=10 & sec(a)>=3 & cpu(b)=20 & (sec(b)>=1 & cloud(b)>=4 | sec(b)>=4) & bw(a,b)=20"
PAIR = "cpu(a)=1 & cpu(b)=1 & bw(a,b)=1"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="p.policy"):
        (tmp_path / name).write_text(text)
        return name

    return write


def meaning(request):
    return replace(request, policy=None), request.choices


def options(policy):
    return [list(choice) for choice in load_request({"policy": policy}).choices]


@pytest.mark.parametrize(
    "text",
    [
        "VN → (CPU^V(a)=10 & sec^V(a)⩾3) & "
        "(CPU^V(b)=20 & ((sec^V(b)≥1 & cloud^V(b)⩾4) | (sec^V(b)⩾4)) & (bw^V(a,b)=20))",
        "CPU V (a) = 10\xa0&\xa0secV(a) ≥ 3 &\r\nCpu^{V}(b) == 2e1 && "
        "(SEC(b)>=1 ∧ cloudⱽ(b)>=4 || sec(b)>=4) & bw(a, b) = 20M",
        r"$VN \rightarrow CPU^V(a)=10\ \&\ sec^V(a)\geqslant3\ \&\ \\ ~~~ cpu(b)=20\ \&\\"
        "\n"
        r"~~(sec^V(b)\geq 1\ \&\ cloud^V(b)\geqslant4\ |\  sec(b)\geqslant4)\ \&\ bw^V(a,b)=20$\\",
        '# (a comment\ncpu("a")=10 # | sec(a)>=9\n& !!sec(a)>=3 & cpu(b)=20\n'
        "& !(!(sec(b)>=1 & cloud(b)>=4) & !sec(b)>=4)"
        "& bw(a,b)=0.02 Gbit/s & bw(b,a)>=5",
    ],
)
def test_every_spelling_means_the_same(write, text):
    assert meaning(load_request(write(text))) == meaning(load_request(write(PLAIN)))


def test_the_papers_missing_parenthesis_is_pointed_at(write):
    text = "VN → (CPU^V(a)=10) & (CPU^V(b)=20 & avail^V(b)=1 &\n((sec^V(b)⩾1) | (sec^V(b)⩾4)) &\n(bw^V(a,b)=20)"
    with pytest.raises(SpecError, match=r'^p\.policy:1: column 22: this "\(" is never closed'):
        load_request(write(text))


@pytest.mark.parametrize("name", ["my shop.POLICY", "my shop.txt"])
def test_a_policy_alone_is_called_after_its_file_and_has_a_host_for_each_node(write, name):
    request = load_request(write('cpu(b)=1 & cpu("x y")=1 & cpu(host1)=1', name))
    hosts = [(host.name, str(host.ips[0])) for each in request.nodes.values() for host in each.hosts]
    assert (request.name, hosts) == (
        "my-shop",
        [("b", "10.0.0.1/24"), ("host2", "10.0.0.2/24"), ("host1", "10.0.0.3/24")],
    )


def test_a_policy_is_anded_with_nodes_and_links():
    given = {"nodes": {"a": node(1, sec=2), "b": None}, "links": [link("b", "a"), {"between": ["a", "c"]}]}
    request = load_request(
        given | {"policy": "cpu(b)>=2 & cpu(b)>=3 & cpu(c)=0 & !(sec(a)>=5) & sec(a,b)=2 & bw(c,a)=4"}
    )
    assert [(n.cpu, len(n.hosts)) for n in request.nodes.values()] == [(1, 1), (3, 0), (0, 0)]
    assert request.nodes["a"].secs == Levels(2, below=5)
    assert [(k.between, k.bw, k.secs.exact) for k in request.links] == [(("b", "a"), 10, True), (("a", "c"), 4, False)]
    assert load_request(request.to_dict()) == request


def test_not_binds_tighter_than_and_and_that_tighter_than_or():
    assert options("cpu(a)=1 & !sec(a)=2 & cloud(a)>=3 | cpu(a)=2") == [
        ["cpu(a) = 1 & !(sec(a) = 2) & cloud(a) >= 3 & avail(a) = 0", "cpu(a) = 2 & avail(a) = 0"]
    ]


@pytest.mark.parametrize(("term", "modes"), [("avail(a)>=1", "12"), ("!(avail(a)=1)", "02"), ("!(avail(a)>=2)", "01")])
def test_an_avail_that_is_not_exact_is_a_choice(term, modes):
    assert options(f"cpu(a)=1 & {term}") == [[f"cpu(a) = 1 & avail(a) = {mode}" for mode in modes]]


def test_an_alternative_that_contradicts_itself_is_dropped():
    assert load_request({"policy": "cpu(a)>=5 & (cpu(a)=1 | cpu(a)=7)"}).nodes["a"].cpu == 7


def test_independent_choices_add_up_instead_of_multiplying():
    policy = " & ".join(f"(cpu(n{n})=1 & (sec(n{n})>=2 | cloud(n{n})>=2))" for n in range(100))
    assert [len(choice) for choice in options(policy)] == [2] * 100


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", "1: column 1: expected a term such as cpu(a) = 10, but the text ends"),
        ("cpu(a)=1 &\n", "1: column 11: expected a term"),
        ("cpu(a)=1\ncpu(b)=1", '2: column 1: expected "&" or "|", not "cpu(b)=1"'),
        ("cpu(a)=1)", '1: column 9: this ")" closes nothing'),
        ("cpu(a=1", '1: column 6: expected ")", not "=1"'),
        ("cpu(a)=1 & trust(a)>=2", '1: column 12: unknown function "trust" (did you mean "cloud"?)'),
        ("cpu(a)=1 & sec(a)<2", '1: column 18: the relations are "=" and ">="; write !(sec(a) >= 2)'),
        ("cpu(a)=-1", "1: column 8: cpu(a): must be at least 0, not -1"),
        ("cpu(a)=nan", '1: column 8: cpu(a): expected a number, not "nan"'),
        ("cpu(a)=1,5", '1: column 8: cpu(a): expected a number, not "1,5" (write a point'),
        ("cpu(a)=1 & avail(a)=3", "1: column 21: avail(a): expected one of"),
        ("cpu(a,b)=1", "1: column 1: cpu is of one node"),
        ("bw(a)=1", "1: column 1: bw is of a link"),
        ("bw(a,a)=1", '1: column 4: this link joins "a" to itself'),
        ("cpu^S(a)=1", "1: column 1: this is marked as a substrate, but a request is expected"),
        ("cpu(a)=1 & ...", '1: column 12: replace "..."'),
        ("cpu(a)=1 & cpu(a)=2", "1: column 12: cpu(a) contradicts what else is asked"),
        ("cpu(web)=1 & sec(wbe)>=2", '1: column 14: node wbe (did you mean "web"?): the policy leaves its cpu undet'),
        ("cpu(a)=1 | sec(a)>=2", "1: column 1: node a: the alternative sec(a) >= 2 leaves its cpu undetermined"),
        ("!(cpu(a)>=1)", "1: column 3: node a: the policy leaves its cpu undetermined"),
        ("cpu(a)>=1 & !(cpu(a)=1)", "1: column 1: node a: the policy leaves its cpu undetermined"),
        ("cpu(a)=1 & cpu(b)=1 & sec(b,a)>=2", "1: column 23: link b-a: the policy leaves its bw undetermined"),
        ("delay(a,b)>=3", "1: column 11: a request can only limit a delay: write delay(a,b) <= 3"),
        ("delay(a,b)=3", "1: column 11: a request can only limit a delay"),
        ("delay(a,b)<3", "1: column 11: a request can only limit a delay"),
        ("!(cpu(a)=1 & delay(a,b)<=3)", '1: column 14: under "!", this asks for a least delay'),
        ("delay(a,b)<=3 kg", "1: column 13: delay(a,b): expected milliseconds"),
        ("delay(a)<=3", "1: column 1: delay is of a link: write delay(a,b)"),
        ("detour(a)=1", "1: column 1: detour is of a link"),
        ("detour(a,b)=2", '1: column 13: detour(a,b): expected true or false, not "2"'),
        ("latency(a,b)<=3", '1: column 1: unknown function "latency" (did you mean "delay"?)'),
        ("max_delay(a,b)=3", '1: column 1: unknown function "max_delay" (did you mean "delay"?)'),
        ("clouds(a)=private", "1: column 1: a policy cannot name clouds"),
        (f"{PAIR} & !detour(a,b)=0 & !detour(a,b)=1", "1: column 23: detour(a,b) contradicts"),
        (
            "cpu(a)=1 & cpu(b)=1 & (bw(a,b)=1 | delay(a,b)<=3)",
            "1: column 24: link a-b: the alternative delay(a,b) <= 3 leaves its bw undetermined",
        ),
        ("nodes: {a: {cpu: 1}}", "1: column 6: this looks like YAML or JSON"),
    ],
)
def test_an_error_names_line_column_and_cause(write, text, error):
    with pytest.raises(SpecError) as raised:
        load_request(write(text))
    [problem] = raised.value.problems
    assert str(problem).startswith(f"p.policy:{error}")


def test_a_policy_cannot_take_back_what_the_nodes_ask():
    with pytest.raises(SpecError, match=r"policy: line 1, column 3: cloud\(a\) contradicts"):
        load_request({"nodes": {"a": node(trust=5)}, "policy": "!(cloud(a) >= 2)"})


@pytest.mark.parametrize(
    "delay",
    ["<= 30", "≤30ms", r"\leq 0.03 s", r"\le 30", "⩽ 30000 µs", "<= 50 & !!delay(b,a) <= 30 & delay(a,b) <= 40"],
)
def test_a_links_delay_trust_and_detour_mean_what_they_do_under_links(delay):
    [found] = load_request({"policy": f"{PAIR} & cloud(b,a) >= 4 & detour(a,b) = 1 & delay(a,b) {delay}"}).links
    assert (found,) == load_request(pair("t", bw=1, trust=4, max_delay=30, detour=True)).links


def test_the_options_of_a_link_say_its_demands_and_can_be_read_again():
    [texts] = options(f"{PAIR} & (delay(a,b) <= 0 | detour(a,b) = true & !(cloud(a,b) = 2) | sec(a,b) >= 5)")
    assert texts == [
        "bw(a,b) = 1 & delay(a,b) <= 0",
        "bw(a,b) = 1 & !(cloud(a,b) = 2) & detour(a,b) = 1",
        "bw(a,b) = 1 & sec(a,b) >= 5",
    ]
    assert options(f"{PAIR} & ({' | '.join(texts)})") == [texts]


def test_a_policy_keeps_the_clouds_delay_and_detour_under_nodes_and_links():
    stated = link("a", "b", trust=2, clouds=["x", "y"], max_delay=30, detour=True)
    given = {"nodes": {"a": node(clouds="x"), "b": node()}, "links": [stated]}
    request = load_request(given | {"policy": "(delay(a,b) <= 9 | cloud(a,b) >= 3) & (sec(a) = 1 | sec(a) = 2)"})
    assert {each.clouds for each in request.variants["a"]} == {("x",)}
    assert [(k.trust, k.clouds, k.max_delay, k.detour) for k in request.variants["a", "b"]] == [
        (2, ("x", "y"), 9, True),
        (3, ("x", "y"), 30, True),
    ]
    assert (request.to_dict()["links"], load_request(json.loads(request.as_json))) == ([stated], request)
    with pytest.raises(SpecError, match=r"detour\(a,b\) contradicts"):
        load_request(given | {"policy": "!(detour(a,b) = 1)"})


def test_a_request_without_those_demands_is_stored_as_it_always_was():
    given = {"nodes": {"a": {"avail": "same-cloud", "trust": 2}}, "links": [link("a", "b", 1, sec=2)], "policy": PAIR}
    assert load_request(given).as_json == (
        '{"name": "request", "nodes": {"a": {"trust": 2.0, "avail": 1, "hosts": []}, "b": {"hosts": []}}, '
        f'"links": [{{"between": ["a", "b"], "bw": 1.0, "sec": 2.0}}], "policy": "{PAIR}", '
        '"disjoint": "node", "split": true}'
    )


def test_a_substrates_link_has_a_delay(write):
    assert load_substrate(write(f"{PAIR} & delay^S(b,a) = 18 ms")).links["a", "b"].delay == 18


def test_in_a_substrate_equal_cloud_values_form_one_cloud(write):
    text = "substrate → cpu^S(A)=80 & sec^S(A)=3 & cloud^S(A)=1 &\n"
    text += "cpu^S(B)=70 & cpu(C)=1 & cloud(C)=5 & bw^S(B,A)=1G & ..."
    assert load_substrate(write(text)) == load_substrate(
        {
            "clouds": {"cloud-1": {}, "cloud-5": {"trust": 5}},
            "nodes": {
                "A": {"cloud": "cloud-1", "cpu": 80, "sec": 3},
                "B": {"cloud": "cloud-1", "cpu": 70},
                "C": {"cloud": "cloud-5", "cpu": 1},
            },
            "links": [link("B", "A", 1000)],
        }
    )


@pytest.mark.parametrize(
    ("text", "errors"),
    [
        ("cpu(A)=1 | cpu(A)=2", ["a substrate is as it is"]),
        ("cpu(A)>=1 & avail(A)=1", ["a substrate has exact values", 'unknown function "avail"']),
        (
            "cpu(A)=1 & cpu(A)=2 & sec(A,B)=1",
            ["cpu(A) is already 1", "switch B has no capacity", "link A-B has no cap"],
        ),
        ("cpu(A)=1 & cpu(B)=1 & delay(A,B)=1", ["link A-B has no capacity"]),
        (
            "delay(A,B)<=1 & cloud(A,B)=1 & detour(A,B)=1",
            ["a substrate has exact values", "cloud is of one node", 'unknown function "detour"'],
        ),
        ("VN -> cpu^V(a)=1", ["this is marked as a request"]),
    ],
)
def test_what_is_no_substrate_is_refused(write, text, errors):
    with pytest.raises(SpecError) as raised:
        load_substrate(write(text))
    assert [p.message[: len(error)] for p, error in zip(raised.value.problems, errors, strict=True)] == errors


WORDS = [*'()&|!,=≥#\n "\\$^.ab01', "cpu", "bw", "sec", "avail", "cloud", "(a)", "(a,b)", "=1", ">=2", "VN →", "..."]
WORDS += ["delay", "detour", "<=2"]


@settings(max_examples=600)
@given(st.integers(0, len(PAPER)), st.integers(0, 9), st.lists(st.sampled_from(WORDS) | st.characters(), max_size=6))
def test_any_edit_of_a_policy_loads_or_gets_a_printable_error(start, length, words):
    problems = ()
    try:
        request = load_request({"policy": PAPER[:start] + "".join(words) + PAPER[start + length :]})
        assert load_request(request.to_dict()) == request
    except SpecError as error:
        problems = error.problems
    assert all(str(problem).isprintable() for problem in problems)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*WORDS, "cpu(a)=1", "cpu(b)=2", " & ", "bw(a,b)=1"])))
def test_nothing_but_our_error_comes_out(tmp_path_factory, words):
    (path := tmp_path_factory.getbasetemp() / "fuzz.policy").write_text("".join(words))
    for load in (load_request, load_substrate):
        with contextlib.suppress(SpecError):
            assert load(path).nodes
