"""How soon a refusal comes is for benchmarks/loading.py."""

import pytest

from secvne_ctl import SpecError, load_request, load_substrate
from tests.support.oversized import OVERSIZED
from tests.support.specs import link, node


@pytest.mark.parametrize("limit", OVERSIZED)
def test_past_a_limit_the_refusal_names_it(tmp_path, limit):
    load, name, text, refusal = OVERSIZED[limit]
    (tmp_path / name).write_text(text())
    with pytest.raises(SpecError, match=refusal) as raised:
        load(tmp_path / name)
    assert len(raised.value.problems) == 1


def test_a_file_without_an_end_is_refused():
    with pytest.raises(SpecError, match="at most 4 MiB"):
        load_request("/dev/zero")


def test_a_request_at_the_limit_loads():
    nodes = {f"cpu{n}": node() for n in range(2500)}
    assert len(load_request({"nodes": nodes}).nodes) == 2500
    with pytest.raises(SpecError, match="at most 2,500 nodes"):
        load_request({"nodes": nodes | {"one more": node()}})


def test_a_flood_of_errors_is_cut_short_and_still_suggests():
    nodes = {f"switch-{n}": {"cloud": "c", "cpu": 1} for n in range(2000)}
    links = [link(f"switch-{n}", f"swich-{n + 1}") for n in range(1999)]
    with pytest.raises(SpecError) as raised:
        load_substrate({"clouds": {"c": {}}, "nodes": nodes, "links": links})
    *listed, last = raised.value.problems
    assert (len(listed), last.message) == (100, "more than 100 errors")
    assert listed[50].message == 'no node "swich-51" (did you mean "switch-51"?)'
