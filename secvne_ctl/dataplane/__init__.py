"""Turns an embedding into the flows, groups and meters of each switch, as plain values. No sockets."""

from secvne_ctl.dataplane.compiler import fixed_rules, gate, live_rules
from secvne_ctl.dataplane.deployment import Deployment, HostPort
from secvne_ctl.dataplane.identifiers import UNNUMBERED, Allocator, Identifiers

__all__ = ["UNNUMBERED", "Allocator", "Deployment", "HostPort", "Identifiers", "fixed_rules", "gate", "live_rules"]
