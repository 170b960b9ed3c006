"""Takes a tenant's request to a network, or to a change of one."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import TypeVar

from secvne_ctl.access import OPERATOR, Caller, OverQuota
from secvne_ctl.control import metrics
from secvne_ctl.control.network import Network
from secvne_ctl.control.networks import Networks, NoSuchNetwork, Outdated
from secvne_ctl.control.repairs import Solve
from secvne_ctl.control.revisions import revise
from secvne_ctl.control.turns import Turns
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model import Embedding, Overbooked, Rejected, Request, Restrictions, Side

_ATTEMPTS = 10

T = TypeVar("T")


class NameTaken(Exception):
    pass


class Admission:
    def __init__(self, networks: Networks, solve: Solve) -> None:
        self._networks = networks
        self._solve = solve
        self._turns = Turns()

    def preview(self, request: Request, caller: Caller = OPERATOR) -> Embedding:
        """Where `admit` would put the request now."""
        with self._turns.of(caller.tenant):
            same = self._already_admitted(request, caller)
            return same.deployment.embedding if same else self._embed(request, caller)

    def admit(self, request: Request, caller: Caller = OPERATOR) -> tuple[Network, bool]:
        """Embed, store and install a request. Returns its network, and False if it was there already."""
        # Asked twice: a repeat need not queue behind a solver, and the name may be taken while a new request does.
        if not (same := self._already_admitted(request, caller)):
            with self._turns.of(caller.tenant):
                network = (same := self._already_admitted(request, caller)) or self._add(request, caller)
        with contextlib.nullcontext() if same else metrics.INSTALL_SECONDS.time():
            self._networks.fabric.wait((same or network).deployment)
        return same or network, not same

    def preview_update(self, request: Request, caller: Caller, expected: Callable[[Network], None]) -> Embedding:
        with self._turns.of(caller.tenant):
            expected(before := self._networks.get(request.name, caller))
            return self._revise(before, request, caller)[0]

    def update(
        self, request: Request, caller: Caller = OPERATOR, expected: Callable[[Network], None] = lambda _: None
    ) -> Network:
        """Change the network of the request's name. `expected` may object to the network as it is by then."""

        def attempt() -> Network:
            expected(before := self._networks.get(request.name, caller))
            if before.deployment.request.to_dict() == request.to_dict():
                return before
            return self._networks.update(
                before, request, Overlay(request), *self._revise(before, request, caller), caller
            )

        with self._turns.of(caller.tenant):
            network = _persistently(attempt)
        self._networks.fabric.wait(network.deployment)
        return network

    def _add(self, request: Request, caller: Caller) -> Network:
        outcome = "failed"
        try:
            overlay = Overlay(request)
            network = _persistently(lambda: self._networks.add(request, overlay, self._embed(request, caller), caller))
            outcome = "admitted"
        except (Rejected, OverQuota) as refusal:
            outcome = "rejected" if isinstance(refusal, Rejected) else "over_quota"
            raise
        finally:
            metrics.ADMISSIONS.labels(outcome).inc()
        return network

    def _embed(self, request: Request, caller: Caller) -> Embedding:
        self._check_quota(request, caller, settled=not request.choices)
        embedding = self._solve(self._networks.residual(), request, Restrictions(avoid=self._networks.closed))
        if request.choices:
            self._check_quota(request.under(embedding.alternative), caller, settled=True)
        return embedding

    def _revise(self, before: Network, request: Request, caller: Caller) -> tuple[Embedding, Side]:
        networks = self._networks
        if (
            end := replace(before, deployment=replace(before.deployment, request=request)).expires
        ) and end <= datetime.now(UTC):
            raise Rejected("its lifetime counts from its admission, and would be over already", proven=True)
        found = revise(
            networks.residual(before.name), before, networks.damage(before), request, networks.closed, self._solve
        )
        self._check_quota(request.under(found[0].alternative), caller, settled=True, before=before.deployment.request)
        return found

    def _check_quota(self, request: Request, caller: Caller, settled: bool, before: Request | None = None) -> None:
        """Until a policy's alternative is `settled`, only the number of networks is known."""
        if caller.quota.bounds_use:
            held = [
                n.deployment.request
                for n in self._networks.all()
                if n.owner == caller.tenant and n.name != request.name
            ]
            used = sum(each.size[0] for each in held), sum(each.size[1] for each in held), len(held)
            asked = (*request.size, 1) if settled else (0, 0, 1)
            caller.quota.check(used, asked, had=(*before.size, 1) if before else (0, 0, 0))

    def _already_admitted(self, request: Request, caller: Caller) -> Network | None:
        try:
            network = self._networks.get(request.name)
        except NoSuchNetwork:
            return None
        if not caller.sees(network.owner):
            raise NameTaken(f'the name "{request.name}" is not available; choose another')
        if network.deployment.request.to_dict() != request.to_dict():
            raise NameTaken(
                f'a different network is already called "{request.name}"; update or delete it, or choose another name'
            )
        return network


def _persistently(attempt: Callable[[], T]) -> T:
    """While the solver runs, something may fail, or healing may take the capacity."""
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(Outdated, Overbooked):
            return attempt()
    raise Rejected("the substrate kept changing while the request was being solved; send it again", proven=False)
