"""What `/metrics` shows: the controller's counters, and the state of the substrate and the networks."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import REGISTRY, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from secvne_ctl.api.documents import substrate_document
from secvne_ctl.api.drop_totals import Totals
from secvne_ctl.control import hosts
from secvne_ctl.control.conditions import condition
from secvne_ctl.control.damage import Status
from secvne_ctl.control.health import Health
from secvne_ctl.control.state import State


def exposition(state: State, drops: Totals) -> bytes:
    return b"".join(map(generate_latest, (REGISTRY, _Gauges(state), _Drops(state, drops))))


class _Drops(Collector):
    def __init__(self, state: State, totals: Totals) -> None:
        self._state = state
        self._totals = totals

    def collect(self) -> Iterator[Metric]:
        meaning = "Frames that a network has dropped, by the reason."
        counter = CounterMetricFamily("secvne_dropped_packets", meaning, labels=["network", "reason"])
        for network in self._state.networks.values():
            for why, count in self._totals.get(network.uid, {}).items():
                counter.add_metric([network.name, why.label], count)
        yield counter


class _Gauges(Collector):
    def __init__(self, state: State) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        substrate, networks = substrate_document(self._state), list(self._state.networks.values())
        clouds, switches, links = substrate.clouds.items(), substrate.nodes.items(), substrate.links
        states = Counter(condition(self._state, network)[0] for network in networks)
        missing = {(network.name, host): 1.0 for network in networks for host in hosts.missing(network)}
        detoured = {(network.name, *link): 1.0 for network in networks for link in network.current.detoured}
        gauges: list[tuple[str, str, str, Mapping[Any, float]]] = [
            ("networks", "Networks in each state.", "state", {(state,): states[state] for state in Status}),
            ("host_missing", "1 for each host that a serving side lacks.", "network host", missing),
            ("detoured", "1 for each virtual link that takes its detour.", "network a b", detoured),
            ("cloud_cpu", "The CPU of a cloud.", "cloud", {(name,): cloud.cpu for name, cloud in clouds}),
            ("cloud_cpu_used", "The CPU reserved in a cloud.", "cloud", {(name,): c.cpu_used for name, c in clouds}),
            ("link_mbps", "The bandwidth of a link.", "a b", {k.between: k.bw for k in links}),
            ("link_mbps_used", "The bandwidth reserved on it.", "a b", {k.between: k.bw_used for k in links}),
            ("link_down", "1 if a link is down.", "a b", {k.between: k.health is Health.DOWN for k in links}),
            ("link_loss", "The share of frames that a degraded link loses.", "a b", {k.between: k.loss for k in links}),
            (
                "switch_health",
                "1 for the health that a switch has.",
                "switch cloud health",
                {(name, s.cloud, h): s.health is h for name, s in switches for h in Health if h is not Health.DEGRADED},
            ),
        ]
        for name, meaning, labels, samples in gauges:
            gauge = GaugeMetricFamily(f"secvne_{name}", meaning, labels=labels.split())
            for values, sample in samples.items():
                gauge.add_metric(list(map(str, values)), sample)
            yield gauge
