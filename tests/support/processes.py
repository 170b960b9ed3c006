"""The product's programs, started as a user starts them."""

import contextlib
import copy
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import requests

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
PROMPT = "mininet> "


def run(*command, check=True, **options):
    options.setdefault("timeout", 120)
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert not check or done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done


def wait_for(condition, seconds=20, pause=None):
    """Asking takes the processor from what is awaited, so the pauses grow. A wait that is timed gives a `pause`."""
    started = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, f"waited in vain for {condition}"
        time.sleep(pause or min(0.02 + waited / 5, 0.1))
    return result


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Program:
    def __init__(self, *command, until, **options):
        self._output = tempfile.NamedTemporaryFile()  # noqa: SIM115 (read until the program is collected)
        options.setdefault("stdin", subprocess.DEVNULL)
        self.process = subprocess.Popen(list(map(str, command)), stdout=self._output, stderr=self._output, **options)
        try:
            self.expect(until)
        except BaseException:
            self.stop()
            raise

    @property
    def output(self):
        return Path(self._output.name).read_text()

    def expect(self, pattern):
        wait_for(lambda: re.search(pattern, self.output, re.M) or self.process.poll() is not None, 180, pause=0.02)
        found = re.search(pattern, self.output, re.M)
        assert found, self.output
        return found

    def type(self, line, meanwhile=lambda: None):
        """What its Mininet prompt prints for a command."""
        said = len(self.output)
        self.process.stdin.write(f"{line}\n".encode())
        self.process.stdin.flush()
        meanwhile()
        wait_for(lambda: PROMPT in self.output[said:] or self.process.poll() is not None)
        assert self.process.poll() is None, self.output[said:]
        return self.output[said:].replace(PROMPT, "")

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def children(self):
        """The oldest first. Process ids wrap around, so the lowest may be the youngest."""
        listed = run("ps", "--ppid", self.process.pid, "--sort", "start_time,pid", "-o", "pid=")
        return list(map(int, listed.stdout.split()))

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Api:
    """A controller's REST API."""

    token = None
    authority = True

    def __init__(self, url):
        self.url = url

    def seen_with(self, token):
        (other := copy.copy(self)).token = token
        return other

    def call(self, method, path, **arguments):
        with requests.Session() as session:
            session.trust_env, session.verify = False, self.authority
            session.headers["Authorization"] = self.token and f"Bearer {self.token}"
            return session.request(method, self.url + path, timeout=90, **arguments)

    def get(self, path, **params):
        response = self.call("GET", path, params=params)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, request, **params):
        return self.call("POST", "/v1/vnrs", json=request, params=params)

    def delete(self, name):
        return self.call("DELETE", f"/v1/vnrs/{name}")

    def network(self, name):
        return self.get(f"/v1/vnrs/{name}")

    def names(self):
        return [item["name"] for item in self.get("/v1/vnrs", limit=1000)["items"]]

    def events(self, name):
        return [event["event"] for event in self.network(name)["history"]]

    def await_state(self, name, state):
        return wait_for(lambda: (network := self.network(name))["state"] == state and network)

    def unwell(self):
        """The switches and links that are not up, as "pub1" or "pub1-pub2", with their health."""
        substrate = self.get("/v1/substrate")
        parts = substrate["nodes"] | {"-".join(sorted(link["between"])): link for link in substrate["links"]}
        return {name: part["health"] for name, part in parts.items() if part["health"] != "up"}

    def reserved(self):
        """All CPU in use, and all bandwidth."""
        substrate = self.get("/v1/substrate")
        return sum(n["cpu_used"] for n in substrate["nodes"].values()), sum(k["bw_used"] for k in substrate["links"])


class Controller(Program, Api):
    """Without `--state`, it gets a store of its own."""

    def __init__(self, *flags, bin_directory=BIN, **options):
        self._home = tempfile.TemporaryDirectory()
        options.setdefault("env", os.environ | {"XDG_STATE_HOME": self._home.name})
        super().__init__(bin_directory / "ryu-manager", "secvne_ctl.app", *flags, until="OpenFlow on", **options)
        self.url = self.expect(r"REST on (\S+)")[1]
        self.openflow_port = int(self.expect(r"OpenFlow on \S+:(\d+)")[1])


class Lab(Program):
    def __init__(self, *flags, command=(sys.executable, ROOT / "scripts/run_mininet.py"), bfd_ms=200, **options):
        """BFD is slow unless asked otherwise, since tests share the processors with other emulations and a browser."""
        flags += ("--bfd-interval", bfd_ms) if bfd_ms else ()
        super().__init__(*command, *flags, until="^ready$", **options)
        private = re.search(r"OVS_RUNDIR=([^)]+)", self.output)
        self.files = Path(private[1]) if private else None

    def fault(self, *arguments):
        return run(BIN / "secvne", "lab", *arguments).stdout

    def ovs(self, tool, *arguments):
        return run(*(["env", f"OVS_RUNDIR={self.files}"] if self.files else []), tool, *arguments).stdout

    def ofctl(self, *arguments):
        return self.ovs("ovs-ofctl", "-O", "OpenFlow13", *arguments)

    def vsctl(self, *arguments):
        return self.ovs("ovs-vsctl", "--timeout=20", *arguments)

    def rules(self, switch):
        """A switch's flows, groups and meters, but for those that catch probes, as sorted lines without counters."""
        dumps = [self.ofctl(kind, switch, "--no-stats") for kind in ("dump-flows", "dump-groups", "dump-meters")]
        lines = "".join(dumps).replace("bands=\n", "bands=").splitlines()
        return sorted(line.strip() for line in lines if line.strip() and not re.match("OFPST|.*type=0x88b6", line))

    def all_rules(self):
        return {switch: rules for switch in self.vsctl("list-br").split() if (rules := self.rules(switch))}

    def fastd(self, device):
        return int((self.files / f"{device}.pid").read_text())


@contextlib.contextmanager
def system_open_vswitch(folder):
    """As its package starts it, in this sandbox."""
    Path("/run/openvswitch").mkdir()
    run("ovsdb-tool", "create", folder / "db")
    database = ["ovsdb-server", folder / "db", "--remote=punix:/run/openvswitch/db.sock"]
    with Program(*database, until="ovsdb-server"), Program("ovs-vswitchd", "--pidfile", until="connected"):
        run("ovs-vsctl", "init")
        yield


@contextlib.contextmanager
def away(controller, lab, switch):
    """The switch cannot reach the controller, and keeps its rules."""

    def point_at(port, health):
        lab.vsctl("set", "Controller", switch, f'target="tcp:127.0.0.1:{port}"')
        wait_for(lambda: controller.unwell().get(switch, "up") == health)

    point_at(1, "unknown")
    try:
        yield
    finally:
        point_at(controller.openflow_port, "up")
