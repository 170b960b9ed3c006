import pytest

from secvne_ctl import Rejected, load_request, load_substrate
from secvne_ctl.dataplane import Allocator
from tests.support.embeddings import by_hand
from tests.support.specs import pair, substrate

LINE = load_substrate(substrate({"p-q": {}, "q-r": {}}))


def along(path):
    return by_hand(LINE, load_request(pair("t")), {"a": path[0], "b": path[-1]}, [path])


def labels(ids):
    [by_hop] = ids.labels.values()
    return list(by_hop.values())


def test_labels_run_out_on_one_link_alone_and_a_refusal_keeps_none():
    allocator, short, long = Allocator(), along("q r"), along("p q r")
    taken = [allocator.allocate(short) for _ in range(4094)]
    assert sorted(label for ids in taken for label in labels(ids)) == list(range(1, 4095))
    for _ in range(4095):
        with pytest.raises(Rejected, match="all 4094 labels of substrate link q-r are in use"):
            allocator.allocate(long)

    allocator.release(taken[7])
    assert labels(allocator.allocate(long))[1] == labels(taken[7])[0]


def test_numbers_that_were_given_back_rest():
    allocator = Allocator()
    first = allocator.allocate(along("p q"))
    allocator.release(first)
    second = allocator.allocate(along("p q"))
    assert first.network != second.network
    assert first.links != second.links
    assert labels(first) != labels(second)


def test_no_two_links_share_a_label_while_there_are_enough():
    allocator = Allocator()
    drawn = [label for path in ("p q", "q r", "p q r") * 20 for label in labels(allocator.allocate(along(path)))]
    assert len(set(drawn)) == len(drawn)
