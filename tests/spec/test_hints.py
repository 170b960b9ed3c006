"""Likely slips with the demands for clouds and delay."""

import pytest

from secvne_ctl import SpecError, load_request, load_substrate
from tests.support.specs import node, pair, request, substrate


@pytest.mark.parametrize(
    ("load", "given", "meant"),
    [
        (load_request, pair("t", delay=3), "max_delay"),
        (load_request, pair("t", latency=3), "max_delay"),
        (load_request, pair("t", max_latency=3), "max_delay"),
        (load_request, pair("t", **{"max-delay": 3}), "max_delay"),
        (load_request, pair("t", cloud="one"), "clouds"),
        (load_request, request("t", a=node(cloud="one")), "clouds"),
        (load_substrate, substrate({"p-q": {"max_delay": 3}}), "delay"),
        (load_substrate, substrate({"p-q": {"latency": 3}}), "delay"),
    ],
)
def test_the_error_names_the_key_that_was_meant(load, given, meant):
    with pytest.raises(SpecError, match=rf'unknown key \(did you mean "{meant}"\?\)'):
        load(given)
