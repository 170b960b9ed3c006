"""One network, as a value."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from hashlib import sha256

from secvne_ctl.control.damage import Damage, Fault, Harm, State, misfits
from secvne_ctl.dataplane import Deployment, HostPort
from secvne_ctl.model import Side, Substrate

MAX_HISTORY = 100


class EventKind(StrEnum):
    ADMITTED = "admitted"
    UPDATED = "updated"
    ATTACHED = "attached"
    DETACHED = "detached"
    FAILED_OVER = "failed over"
    DEGRADED = "degraded"
    DOWN = "down"
    HEALED = "healed"
    NOT_HEALED = "not healed"
    RECOVERED = "recovered"


@dataclass(frozen=True, slots=True)
class Event:
    time: datetime
    kind: EventKind
    detail: str
    by: str | None = None
    """Who asked for it, if anyone did."""

    def __str__(self) -> str:
        return f"{self.kind}{f' by {self.by}' if self.by else ''}: {self.detail}"


@dataclass(frozen=True)
class Network:
    deployment: Deployment
    created: datetime
    history: tuple[Event, ...] = ()
    owner: str | None = None
    attached: frozenset[tuple[str, Side]] = frozenset()
    """The hosts that are real workloads, each with the side of its port. They cannot follow their nodes."""

    # The rest is worked out again after a restart.
    deadline: float | None = None
    """When its lifetime ends, on `time.monotonic`, which setting the clock does not move."""
    misfits: tuple[Fault, ...] = ()
    """What the substrate file, as it is now, no longer allows."""
    noted: State = State.ACTIVE
    """The state that its history last told of."""
    obstacle: str | None = None
    """Why it could not be healed."""

    @property
    def name(self) -> str:
        return self.deployment.request.name

    @property
    def expires(self) -> datetime | None:
        lifetime = self.deployment.request.lifetime
        return None if lifetime is None else self.created + timedelta(seconds=lifetime)

    @property
    def etag(self) -> str:
        """Changes with its request, and with nothing that the controller does by itself."""
        asked = json.dumps([self.deployment.uid, self.deployment.request.to_dict()])
        return f'"{sha256(asked.encode()).hexdigest()[:16]}"'

    @property
    def attached_ports(self) -> list[HostPort]:
        return [port for port in self.deployment.ports if (port.host.name, port.side) in self.attached]

    def noting(self, kind: EventKind, detail: str, by: object = None) -> "Network":
        """With one more event. The admission is never forgotten."""
        later = (*self.history[1:], Event(datetime.now(UTC), kind, detail, str(by) if by else None))
        return replace(self, history=self.history[:1] + later[1 - MAX_HISTORY :])

    def turned(self, side: Side, why: str, by: object = None) -> "Network":
        if side is self.deployment.serving:
            return self
        deployment = self.deployment.turned(side, self.deployment.failovers + 1)
        return replace(self, deployment=deployment).noting(EventKind.FAILED_OVER, f"to the {side} side: {why}", by)

    def redeployed(self, deployment: Deployment) -> "Network":
        """With a sound embedding in place of its own."""
        ports = {(port.host.name, port.side) for port in deployment.ports}
        return replace(
            self, deployment=deployment, attached=self.attached & ports, misfits=(), noted=State.ACTIVE, obstacle=None
        )

    def on(self, substrate: Substrate) -> "Network":
        """Without rules for the parts that this substrate no longer allows."""
        old = self.deployment
        unfit = misfits(substrate, old.request, old.embedding)
        omitted = frozenset(fault.part for fault in unfit if fault.harm is Harm.UNFIT)
        return replace(self, deployment=old if omitted == old.omitted else replace(old, omitted=omitted), misfits=unfit)

    def after(self, damage: Damage) -> "Network":
        """Failed over if that helps, and with any change of its state in its history."""
        network, serving = self, self.deployment.serving
        if (lost := damage.stopping_only(serving)) and not damage.stopping_only(serving.other):
            network = network.turned(serving.other, "; ".join(lost))
        state = damage.state(network.deployment.serving)
        if state is self.noted:
            return network
        if state is State.ACTIVE:
            return replace(network, noted=state, obstacle=None).noting(EventKind.RECOVERED, "no part is at fault now")
        if network is self or state is State.DOWN:
            network = network.noting(EventKind(state.value), "; ".join(damage.causes))
        return replace(network, noted=state)
