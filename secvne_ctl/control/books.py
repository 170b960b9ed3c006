"""The capacity and the numbers that networks hold."""

from collections.abc import Callable, Iterable

from secvne_ctl.dataplane import Allocator, Deployment, Identifiers
from secvne_ctl.model import Embedding, Ledger, Request, Substrate


def ledger_of(substrate: Substrate, deployments: Iterable[Deployment]) -> Ledger:
    """Give the oldest first: where the substrate has shrunk, the first keep their room."""
    ledger = Ledger(substrate)
    for deployment in deployments:
        ledger.enter(deployment.request, deployment.embedding)
    return ledger


class Books:
    def __init__(self, substrate: Substrate, may_hold: Callable[[Identifiers], bool]) -> None:
        self.ledger = Ledger(substrate)
        self.retired: list[Identifiers] = []
        """Given up, but not yet free. A switch that is away keeps forwarding by its old rules, so their labels must
        not go to another tenant."""
        self._allocator = Allocator()
        self._may_hold = may_hold

    def restore(self, deployments: Iterable[Deployment], retired: Iterable[Identifiers]) -> None:
        for deployment in deployments:
            self._allocator.claim(deployment.ids)
            self.ledger.enter(deployment.request, deployment.embedding)
        for ids in retired:
            self._allocator.claim(ids)
            self.retired.append(ids)

    def allocate(self, request: Request, embedding: Embedding, before: Deployment | None = None) -> Identifiers:
        """Numbers for an embedding that fits. Raises Overbooked or Rejected."""
        waiting, self.retired = self.retired, []
        for ids in waiting:
            if self._may_hold(ids):
                self.retired.append(ids)
            else:
                self._allocator.release(ids)
        self.ledger.check(request, embedding)
        return self._allocator.allocate(embedding, (before.embedding, before.ids) if before else None)

    def cancel(self, ids: Identifiers) -> None:
        """Take back numbers that never reached a switch."""
        self._allocator.release(ids)
