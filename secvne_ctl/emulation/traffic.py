"""Mininet's `ping` and `iperf`, for hosts in separate networks that may have the same addresses."""

import contextlib
import re
import select
import subprocess
from collections.abc import Iterator, Sequence
from typing import Any

from mininet.log import output
from mininet.net import Mininet

from secvne_ctl.emulation.nodes import TenantHost
from secvne_ctl.machine.system import MachineError, entering

_ANSWER_SECONDS = 4
"""Enough for ARP and an answer over a link with the longest delay, and soon over where an ACL drops the packet."""
_REPORT_SECONDS = 10
_RATE = re.compile(r"[\d.]+ \w+/sec")


class TrafficTests(Mininet):
    def ping(self, hosts: Sequence[TenantHost] | None = None, timeout: float | str | None = None) -> float:
        """Ping between the hosts of each network. Returns the percentage that was lost."""
        seconds, sent, received = _seconds(timeout), 0, 0
        networks = self._by_network(hosts)
        for network, members in networks.items():
            output(f"*** Ping: within network {network}\n")
            for source in members:
                output(f"{source} -> ")
                for target in (each for each in members if each is not source):
                    _, answers = self._parsePing(source.cmd(f"LANG=C ping -c 1 -W {seconds:g} {target.IP()}"))
                    sent, received = sent + 1, received + answers
                    output(f"{target} " if answers else "X ")
                output("\n")
        lost = 100 * (sent - received) / sent
        output(f"*** Results: {lost:.0f}% dropped ({received}/{sent} received)\n")
        return lost

    def pingFull(self, hosts: Sequence[TenantHost] | None = None, timeout: float | None = None) -> list[Any]:
        ping_full, networks = super().pingFull, self._by_network(hosts)
        return [result for members in networks.values() for result in ping_full(members, _seconds(timeout))]

    def pingPair(self) -> float:
        return self.ping(self._first_network()[:2])

    def pingPairFull(self) -> list[Any]:
        return self.pingFull(self._first_network()[:2])

    def iperf(
        self,
        hosts: Sequence[TenantHost] | None = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: float = 5,
        port: int = 5001,
    ) -> list[str]:
        """Returns the rates of the server and the client, for UDP after the one that was asked for.

        Mininet's own waits for a report that iperf 2.1 does not print, and first kills every iperf on the machine.
        """
        if l4Type not in ("TCP", "UDP"):
            raise ValueError(f"expected TCP or UDP, not {l4Type}")
        if not re.fullmatch(r"[\d.]+([kKmMgG]|pps)?", str(udpBw)):
            raise ValueError(f"expected a rate such as 10M, not {udpBw}")
        client, server = hosts or ((members := self._first_network())[0], members[-1])
        check_same_network(client, server)
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")

        common = ["iperf", "--port", str(port), *(["--format", fmt] if fmt else [])]
        common += ["--ipv6_domain"] * (":" in server.IP()) + ["--udp"] * (l4Type == "UDP")
        sending = ["--bandwidth", str(udpBw)] if l4Type == "UDP" else []
        with _running(server, *common, "--server") as listener:
            if not _await_line(listener, re.compile("listening")):
                raise MachineError(f"iperf cannot listen on port {port} of {server}; is one running there?")
            with _running(client, *common, *sending, "--time", f"{seconds:g}", "--client", server.IP()) as sender:
                is_connected = _await_line(sender, re.compile("connected with"), _ANSWER_SECONDS)
                sent = is_connected and _await_line(sender, _RATE, seconds + _REPORT_SECONDS)
                received = sent and _await_line(listener, _RATE)
        if not sent or not received:
            ends = " ".join(host.name.removeprefix(f"{client.network}.") for host in (client, server))
            advice = f"secvne trace {client.network} {ends} --protocol {l4Type.lower()} --port {port}"
            raise MachineError(f"nothing got through from {client} to {server}; see why with: {advice}")
        results = [udpBw] * (l4Type == "UDP") + [received, sent]
        output(f"*** Results: {results}\n")
        return results

    def _by_network(self, hosts: Sequence[TenantHost] | None) -> dict[str, list[TenantHost]]:
        """Of the networks in which there is a pair."""
        networks: dict[str, list[TenantHost]] = {}
        for host in hosts or list(self.hosts):
            networks.setdefault(_tenant_host(host).network, []).append(host)
        if paired := {name: members for name, members in networks.items() if len(members) > 1}:
            return paired
        if hosts:
            check_same_network(hosts[0], hosts[-1])
        raise ValueError("no network has two hosts yet; make one with: secvne submit policies/shop.yaml")

    def _first_network(self) -> list[TenantHost]:
        return next(iter(self._by_network(None).values()))


def check_same_network(one: TenantHost, other: TenantHost) -> None:
    if _tenant_host(one).network != _tenant_host(other).network:
        raise ValueError(
            f"{one} and {other} are in different networks, which are isolated; "
            f"from {one}, the address {other.IP()} means a host of {one.network}"
        )


def _tenant_host(node: Any) -> TenantHost:
    if not isinstance(node, TenantHost):
        raise ValueError(f"{node} is no host")
    return node


def _seconds(timeout: float | str | None) -> float:
    try:
        return float(timeout or _ANSWER_SECONDS)
    except ValueError:
        raise ValueError(f"expected the seconds to wait for each answer, not {timeout}") from None


@contextlib.contextmanager
def _running(host: TenantHost, *command: str) -> Iterator["subprocess.Popen[bytes]"]:
    arguments = [*entering(host.pid), "setpriv", "--pdeathsig", "KILL", *command]
    with subprocess.Popen(arguments, bufsize=0, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.kill()


def _await_line(process: "subprocess.Popen[bytes]", wanted: re.Pattern[str], seconds: float = _REPORT_SECONDS) -> str:
    """The first match in its output. Empty if it ends, reports a failure, or is silent for so long."""
    assert process.stdout
    while select.select([process.stdout], [], [], seconds)[0] and (line := process.stdout.readline()):
        if b"failed" in line:
            break
        if found := wanted.search(line.decode(errors="replace")):
            return found[0]
    return ""
