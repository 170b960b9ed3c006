import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.agreement import CHECKS


@pytest.mark.parametrize("check", CHECKS)
@settings(max_examples=60)
@given(st.data())
def test_milp_meets_the_plain_formulation_and_the_heuristic_never_beats_it(check, data):
    assert check(data)
