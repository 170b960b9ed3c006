import pytest

from secvne_ctl.cli.node import switch_of_instance

SWITCHES = {"eu-west", "eu/west", "us/east", "Zürich 2", "a\\x2db"}


@pytest.mark.parametrize(
    ("instance", "switch"),
    [
        ("eu-west", "eu-west"),
        (r"eu\x2dwest", "eu-west"),
        (r"eu\x2fwest", "eu/west"),
        ("us-east", "us/east"),
        (r"Z\xc3\xbcrich\x202", "Zürich 2"),
        (r"a\x5cx2db", r"a\x2db"),
        ("no-such", "no-such"),
    ],
)
def test_a_units_instance_names_its_switch_as_written_or_as_systemd_escapes_it(instance, switch):
    assert switch_of_instance(instance, SWITCHES) == switch
