import pytest

from secvne_ctl.cli.arguments import parser
from secvne_ctl.cli.node import switch_of_instance

ATTACH = ("node", "attach", "shop", "db", "--netns", "db")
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


@pytest.mark.parametrize(("grace", "seconds"), [("0", 0), ("0.5", 0.5), ("90s", 90), ("1h", 3600)])
def test_a_grace_period_is_seconds_or_a_time(grace, seconds):
    assert parser().parse_args([*ATTACH, "--grace", grace]).grace == seconds


@pytest.mark.parametrize(
    ("grace", "complaint"), [("-1", "at least 0"), ("3601", "at most 3600"), ("nan", "seconds"), ("soon", "seconds")]
)
def test_any_other_is_bad_input(grace, complaint, capsys):
    with pytest.raises(SystemExit, match="2"):
        parser().parse_args([*ATTACH, "--grace", grace])
    assert complaint in capsys.readouterr().err.partition("argument --grace:")[2]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (("--netns", "db", "--start", "echo 'open"), "no closing quotation"),
        (("--netns", "db", "--start", " "), "expected a command"),
        (("--interface", "a name"), "expected an interface's name"),
        (("--interface", "x" * 16), "at most 15 bytes"),
        (("--interface", "tap0", "--container", "db"), "not allowed with"),
    ],
)
def test_a_workload_that_cannot_be_meant_is_bad_input(flags, complaint, capsys):
    with pytest.raises(SystemExit, match="2"):
        parser().parse_args([*ATTACH[:4], *flags])
    assert complaint in capsys.readouterr().err


def test_a_container_takes_no_command_to_start_it(secvne):
    code, _, said = secvne(*ATTACH[:4], "--container", "db", "--start", "true")
    assert (code, "--start: is for --netns and --interface" in said) == (2, True)
