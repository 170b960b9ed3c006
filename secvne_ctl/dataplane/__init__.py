"""Turns an embedding into the flows, groups and meters of each switch, as plain values. No sockets."""

from secvne_ctl.dataplane.compiler import compile_rules, later_failover, with_gate
from secvne_ctl.dataplane.deployment import Deployment, HostPort
from secvne_ctl.dataplane.identifiers import Allocator, Identifiers, Label
from secvne_ctl.dataplane.rules import Rules

__all__ = [
    "Allocator",
    "Deployment",
    "HostPort",
    "Identifiers",
    "Label",
    "Rules",
    "compile_rules",
    "later_failover",
    "with_gate",
]
