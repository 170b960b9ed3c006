"""One network, as a value."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from secvne_ctl.control.damage import Damage, Fault, State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Side

MAX_HISTORY = 100


class EventKind(StrEnum):
    ADMITTED = "admitted"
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


@dataclass(frozen=True)
class Network:
    deployment: Deployment
    created: datetime
    history: tuple[Event, ...] = ()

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

    def noting(self, kind: EventKind, detail: str) -> "Network":
        """With one more event. The admission is never forgotten."""
        later = (*self.history[1:], Event(datetime.now(UTC), kind, detail))
        return replace(self, history=self.history[:1] + later[1 - MAX_HISTORY :])

    def turned(self, side: Side, why: str) -> "Network":
        if side is self.deployment.serving:
            return self
        deployment = self.deployment.turned(side, self.deployment.failovers + 1)
        return replace(self, deployment=deployment).noting(EventKind.FAILED_OVER, f"to the {side} side: {why}")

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
