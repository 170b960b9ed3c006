"""Other tools' topology files, and what tests ask of their imports."""

from tests.support.processes import ROOT

SAMPLES = ROOT / "tests/spec/topologies"


def sample(name):
    return (SAMPLES / name).read_text("utf-8")


def gml_pair(link="", a="", b=""):
    """Two nodes and a link, with these attributes."""
    return f'graph [\nnode [ id 0 label "a" {a} ]\nnode [ id 1 label "b" {b} ]\nedge [ source 0 target 1 {link} ]\n]'


def capacities(substrate):
    return {"-".join(link.between): link.bw for link in substrate.links.values()}


def delays(substrate):
    return [link.delay for link in substrate.links.values()]


def cpus(substrate):
    return {name: switch.cpu for name, switch in substrate.nodes.items()}
