"""Takes a request to a network."""

import contextlib
import threading

from secvne_ctl.control.network import Network
from secvne_ctl.control.networks import Networks, NoSuchNetwork, Outdated
from secvne_ctl.control.repairs import Solve
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model import Embedding, Overbooked, Rejected, Request, Restrictions

_ATTEMPTS = 10


class NameTaken(Exception):
    pass


class Admission:
    def __init__(self, networks: Networks, solve: Solve) -> None:
        self._networks = networks
        self._solve = solve
        self._solving = threading.Lock()

    def preview(self, request: Request) -> Embedding:
        """Where `admit` would put the request now."""
        with self._solving:
            if same := self._already_admitted(request):
                return same.deployment.embedding
            return self._embed(request)

    def admit(self, request: Request) -> tuple[Network, bool]:
        """Embed, store and install a request. Returns its network, and False if it was there already."""
        # Asked twice: a repeat need not queue behind a solver, and the name may be taken while a new request does.
        network, new = self._already_admitted(request), False
        if network is None:
            with self._solving:
                network = self._already_admitted(request)
                if network is None:
                    network, new = self._add(request), True
        self._networks.fabric.wait(network.deployment)
        return network, new

    def _add(self, request: Request) -> Network:
        overlay = Overlay(request)
        for _ in range(_ATTEMPTS):
            # While the solver runs, something may fail, or healing may take the capacity.
            with contextlib.suppress(Outdated, Overbooked):
                return self._networks.add(request, overlay, self._embed(request))
        raise Rejected("the substrate kept changing while the request was being solved; send it again", proven=False)

    def _embed(self, request: Request) -> Embedding:
        down = frozenset(self._networks.outage.down)
        return self._solve(self._networks.residual(), request, Restrictions(avoid=down))

    def _already_admitted(self, request: Request) -> Network | None:
        try:
            network = self._networks.get(request.name)
        except NoSuchNetwork:
            return None
        if network.deployment.request.to_dict() != request.to_dict():
            raise NameTaken(
                f'a different network is already called "{request.name}"; delete it, or choose another name'
            )
        return network
