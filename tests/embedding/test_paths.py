from collections import Counter
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from secvne_ctl.embedding.paths import decompose
from secvne_ctl.model import Path


def test_circles_and_noise_are_left_behind():
    flow = {("s", "a"): 9.9999999, ("a", "t"): 10, ("a", "b"): 3, ("b", "a"): 3, ("s", "t"): 1e-9}
    assert decompose(flow, "s", "t", 10) == (Path(("s", "a", "t"), 10),)


def test_thirds_add_up():
    flow = {arc: 10 / 3 for via in "abc" for arc in (("s", via), (via, "t"))}
    assert [path.bw for path in decompose(flow, "s", "t", 10)] == [3.333334, 3.333333, 3.333333]


@given(st.lists(st.tuples(st.lists(st.sampled_from("abcd"), max_size=6), st.integers(1, 50)), min_size=1, max_size=6))
def test_any_walks_become_loop_free_paths_within_their_flow(walks):
    flow = Counter()
    for via, amount in walks:
        for arc in pairwise(["s", *via, "t"]):
            flow[arc] += amount
    demand = sum(amount for _, amount in walks)
    paths = decompose(flow, "s", "t", demand)

    assert sum(path.bw for path in paths) == demand
    for path in paths:
        assert (path.switches[0], path.switches[-1], len(set(path.switches))) == ("s", "t", len(path.switches))
        flow.subtract(dict.fromkeys(pairwise(path.switches), path.bw))
    assert min(flow.values()) >= 0


def test_a_circle_through_both_ends_is_no_second_path():
    flow = dict.fromkeys([("s", "t"), ("s", "a"), ("a", "t"), ("t", "b"), ("b", "s")], 1)
    assert [(path.switches, path.bw) for path in decompose(flow, "s", "t", 0)] == [(("s", "t"), 0)]
