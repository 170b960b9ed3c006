"""Real nodes with their controller."""

import contextlib
import json
import os
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest import mock

from secvne_ctl.node.keys import key_of
from secvne_ctl.store.tenants import Tenants
from secvne_ctl.tunnels.watchdog import peers
from tests.support import machines
from tests.support.machines import ROUTER, Machine
from tests.support.processes import Controller, run, wait_for
from tests.support.specs import link, pair, request
from tests.support.traffic import pings

DATABASE = "10.0.0.2"
HOLD_DOWN_SECONDS = 15
"""For so long after a handshake, fastd by itself ignores the next."""


@contextlib.contextmanager
def two_nodes(home, bfd_ms, bw=100):
    """With an encrypted link, and a network `t` from the workload `h1` to `h2`.

    `public` has the system's Open vSwitch. `hidden` has no address, and daemons of its own.
    """
    machines.route_between_machines()
    public, hidden = Machine("public", 1, home, 1500), Machine("hidden", 2, home, 1500)
    nodes = {m.name: {"cloud": "one", "cpu": 10, "key": key_of(m.name, m.home).public} for m in (public, hidden)}
    nodes["public"]["address"] = public.address
    substrate = {"clouds": {"one": {}}, "nodes": nodes, "links": [link("public", "hidden", bw, sec=5)]}
    (file := home / "substrate.json").write_text(json.dumps(substrate | {"controllers": [f"{ROUTER}:6653"]}))
    token = Tenants(str(home)).create_token("ops", admin=True)
    flags = ("--substrate", file, "--state", home, "--wsapi-host", ROUTER, "--ofp-listen-host", ROUTER)

    def up(machine, **options):
        flags = ("--substrate", file, "--keys", machine.home, "--bfd-interval", bfd_ms)
        return machine.node("up", machine.name, *flags, **options)

    with Controller(*flags) as controller, contextlib.ExitStack() as system_ovs, contextlib.ExitStack() as nodes:
        controller.token = token
        system_ovs.enter_context(public.open_vswitch())
        for machine in (public, hidden):
            machine.environment |= {"SECVNE_URL": controller.url, "SECVNE_TOKEN": token}
            nodes.callback(machine.node, "down", check=False)
            up(machine)
        wait_for(lambda: public.has_all_links() and hidden.has_all_links() and not controller.unwell(), 40)
        assert controller.post(pair("t", "public", "hidden")).ok
        for machine, host in ((public, "h1"), (hidden, "h2")):
            run("ip", "netns", "add", host)
            machine.node("attach", "t", host, "--netns", host)
        yield SimpleNamespace(
            public=public, hidden=hidden, controller=controller, system_ovs=system_ovs, up=up, file=file
        )


def plug_in(site, name, bw):
    """Another network like `t`, with the workloads NAME.h1 and NAME.h2."""
    assert site.controller.post(pair(name, "public", "hidden", bw=bw)).ok
    for machine, host in ((site.public, "h1"), (site.hidden, "h2")):
        run("ip", "netns", "add", f"{name}.{host}")
        machine.node("attach", name, host, "--netns", f"{name}.{host}")
    wait_for(lambda: pings(f"{name}.h1", "10.0.0.2"), 40)


def await_traffic():
    wait_for(lambda: pings("h1", "10.0.0.2"), 40)


def session(machine):
    """Its tunnel's session: for how many milliseconds it has been established, and what it has received."""
    [socket] = machine.files.glob("*-*.sock")
    return next((peer["connection"] for peer in peers(str(socket))), None)


def shop(**link_demands):
    return request(
        "shop",
        link("front", "store", **link_demands),
        front={"cpu": 1, "at": "eu-west", "hosts": [{"name": "web", "ip": "10.0.0.1/24"}]},
        store={"cpu": 1, "at": "home", "avail": 2, "hosts": [{"name": "db", "ip": f"{DATABASE}/24"}]},
    )


def _triangle(eu, us, home):
    nodes = {m.name: {"cloud": m.name, "cpu": 10, "key": key_of(m.name, m.home).public} for m in (eu, us, home)}
    for public in (eu, us):
        nodes[public.name]["address"] = public.address
    links = [link(eu.name, us.name, 100), link(eu.name, home.name, 100, sec=5), link(us.name, home.name, 100, sec=5)]
    return {"clouds": {name: {} for name in nodes}, "nodes": nodes, "links": links, "controllers": [f"{ROUTER}:6653"]}


@contextlib.contextmanager
def three_nodes(folder, bfd_ms=200):
    """Those of the deployment guide: `eu`, `us`, and `home` behind NAT."""
    machines.route_between_machines()
    three = [Machine(name, number, folder, 1500) for number, name in enumerate(("eu-west", "us-east", "home"), 1)]
    (file := folder / "substrate.json").write_text(json.dumps(_triangle(*three)))
    token = Tenants(str(folder)).create_token("ops", admin=True)

    def start_controller():
        flags = ("--substrate", file, "--state", folder, "--wsapi-host", ROUTER, "--ofp-listen-host", ROUTER)
        site.api = running.enter_context(Controller(*flags))
        site.api.token = token

    def up(machine):
        machine.node("up", machine.name, "--substrate", file, "--keys", machine.home, "--bfd-interval", bfd_ms)

    def on_each(work):
        with ThreadPoolExecutor() as pool:
            list(pool.map(work, three))

    site = SimpleNamespace(eu=three[0], us=three[1], home=three[2], start_controller=start_controller, up=up)
    with contextlib.ExitStack() as running:
        running.enter_context(machines.behind_nat(site.home))
        start_controller()
        running.enter_context(mock.patch.dict(os.environ, api := {"SECVNE_URL": site.api.url, "SECVNE_TOKEN": token}))
        for machine in three:
            machine.environment |= api
        running.callback(on_each, lambda machine: machine.node("down"))
        on_each(up)
        wait_for(lambda: all(map(Machine.has_all_links, three)) and not site.api.unwell(), 40)
        yield site
