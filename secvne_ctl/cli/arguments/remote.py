"""The commands that call a controller."""

from argparse import ArgumentParser

from secvne_ctl.cli.arguments.shared import Commands, add, as_json, rest
from secvne_ctl.defaults import SIDES


def add_to(top: Commands) -> None:
    calling = ArgumentParser(add_help=False, parents=[as_json(), rest()])
    named = ArgumentParser(add_help=False, parents=[calling])
    named.add_argument("name", metavar="NAME", help="the network")

    submit = add(top, "submit", "cli.remote:submit", "ask the controller for a network", calling)
    submit.add_argument("request", metavar="REQUEST", help="a YAML, JSON or policy file")
    submit.add_argument("--dry-run", action="store_true", help="only show where it would go")
    submit.add_argument("--update", action="store_true", help="change the network of that name in place")
    submit.add_argument("--if-match", metavar="ETAG", help="update only if the network still has this etag")
    add(top, "list", "cli.remote:list_networks", "list the networks", calling)
    add(top, "show", "cli.remote:show", "show a network's state, places, paths, ports, traffic and history", named)
    add(top, "delete", "cli.remote:delete", "delete a network", named)
    failover = add(top, "failover", "cli.remote:fail_over", "move a network's traffic to its other side", named)
    failover.add_argument("--to", choices=SIDES, help="move it to this side, unless it is there")
    trace = add(top, "trace", "cli.remote:trace", "show a packet's way between two hosts", named)
    trace.add_argument("source", metavar="HOST", help="the sender: a host, an address, or ADDRESS@HOST")
    trace.add_argument("target", metavar="HOST", help="the receiver, likewise")
    trace.add_argument(
        "--protocol", help="for the ACL: icmp, udp, tcp or a number (default: icmp, or with a port, tcp)"
    )
    trace.add_argument("--port", type=int, metavar="N", help="for the ACL")

    add(top, "substrate", "cli.remote:show_substrate", "show the substrate's use and health", calling)
    add(top, "audit", "cli.remote:audit", "compare what the switches hold with what they should", calling)
    reload = add(top, "reload", "cli.remote:reload", "have the controller read its substrate file again", calling)
    reload.add_argument("--dry-run", action="store_true", help="only list the edits, and who would be affected")
    for name, summary in (("drain", "move networks off a switch or a cloud"), ("undrain", "end a drain")):
        drain = add(top, name, "cli.remote:drain", summary, calling)
        drain.add_argument("name", metavar="SWITCH_OR_CLOUD")
        drain.set_defaults(ending=name == "undrain")
