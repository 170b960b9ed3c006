"""Turns an embedding into the flows, groups and meters of each switch, as plain values. No sockets."""

from secvne_ctl.dataplane.compiler import compile_rules, gate
from secvne_ctl.dataplane.deployment import Deployment, HostPort
from secvne_ctl.dataplane.identifiers import UNNUMBERED, Allocator, Identifiers

__all__ = ["UNNUMBERED", "Allocator", "Deployment", "HostPort", "Identifiers", "compile_rules", "gate"]
