"""The control plane without threads or sockets, over switches that are only tables."""

import contextlib

from secvne_ctl import embed, load_request, load_substrate
from secvne_ctl.control.admission import Admission
from secvne_ctl.control.networks import Networks
from secvne_ctl.control.upkeep import heal_all
from secvne_ctl.model import Outage, called
from secvne_ctl.store import Store
from tests.support.walk import Switches


def solve(substrate, request, restrictions):
    return embed(substrate, request, restrictions=restrictions)


class TableFabric:
    """A switch that is `unreachable` keeps what it holds. As real ones do, the switches outlive a controller."""

    def __init__(self, substrate):
        self.switches = Switches(substrate)
        self.held = {name: [] for name in substrate.nodes}
        self.unreachable = set()
        self.wanted = {}

    def install(self, deployment):
        self.wanted[deployment.ids.network] = deployment

    def hand_over(self, old, new):
        self.withdraw(old)
        self.install(new)

    def withdraw(self, deployment):
        del self.wanted[deployment.ids.network]

    def may_hold(self, ids):
        return any(ids.all_labels & held.ids.all_labels for switch in self.held.values() for held in switch)

    def reconcile(self):
        for name in self.held.keys() - self.unreachable:
            wanted = [deployment for deployment in self.wanted.values() if name in deployment.switches]
            if wanted != self.held[name]:
                self.held[name] = wanted
                self.switches.load(name, wanted)

    def wait(self, _):
        self.reconcile()

    def problems(self, *_, **__):
        return []

    def inherit(self, *_):
        pass

    def together(self, substrate=None):
        self.switches.substrate = substrate or self.switches.substrate
        return contextlib.nullcontext()


class Core:
    def __init__(self, substrate, directory):
        self.fabric = TableFabric(load_substrate(substrate))
        self.down = set()
        self.store = None
        self._directory = directory
        self.restart(substrate)

    def restart(self, substrate):
        if self.store:
            self.networks.save()
            self.store.close()
        self.substrate = self.fabric.switches.substrate = load_substrate(substrate)
        self.store = Store(str(self._directory))
        self.fabric.wanted = {}
        self.networks = Networks(self.substrate, self.fabric, self.store)
        self.admission = Admission(self.networks, solve)
        self.fail()

    def reload(self, substrate):
        self.substrate = load_substrate(substrate)
        self.networks.reload(self.substrate)

    def update(self, request):
        return self.admission.update(load_request(request))

    def admit(self, request):
        return self.admission.admit(load_request(request))[0]

    def fail(self, *resources):
        self.down.update(resources)
        links = {key for key in self.substrate.links if self.down.intersection(key)}
        self.networks.observe(Outage({each: f"{called(each)} is down" for each in self.down | links}))

    def restore(self):
        self.down.clear()
        self.fail()

    def heal(self):
        heal_all(self.networks, solve)

    def condition(self, name):
        return self.networks.condition(self.networks.get(name))

    def deployment(self, name):
        return self.networks.get(name).deployment

    def events(self, name):
        return [str(event.kind) for event in self.networks.get(name).history]
