"""A problem and the search on it, as the arrays that the compiled code works on. That code allocates nothing."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from secvne_ctl.embedding.search.graph import Floats, Ints, Mask

Records = NDArray[Any]

NONE = -1
NO_SIDE = 2
"""Of a copy that has no twin, and of a detour. The working side is 0, and the backup side 1."""
BEST = 2
"""A commodity has three flows. It takes turns with the first two, so that a move can be undone."""


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


SEARCH = _record(
    hop=float,
    grain=float,  # overload is counted in these
    disjoint=int,
    is_routing=bool,  # if not, a commodity is taken to cost its shortest distance
    placed=int,  # after a restart, the copies whose commodities have been routed
    cost=float,
    bias=float,
    conflicts=int,
    price=float,  # of one conflict
    best=float,
    best_bias=float,
    work=int,
    stamp=int,  # a mark counts only while it equals this, so marks are never cleared
    queued=int,
)
SWITCH = _record(
    first=int,  # its arcs, up to the last
    last=int,
    cloud=int,
    bias=float,
    occupant=int,
    uses=(int, 2),  # by each side
    shared=int,  # above 0, both sides may use it
    taken=int,  # a mark: the mate of the commodity that is being routed crosses it
    seen=int,  # a mark: the search for a path has a way to it, `via` that arc and at this `cost` and `delay`
    settled=int,
    via=int,
    cost=float,
    delay=float,
)
CLOUD = _record(uses=(int, 2), shared=int)
ARC = _record(tail=int, head=int, edge=int)
EDGE = _record(unit=float, room=float, free=float, delay=float, uses=(int, 2), taken=int)
COPY = _record(
    side=int,
    twin=int,
    avail=int,  # 0 if its twin may be in any cloud
    confined=bool,  # both sides may use its cloud
    first=int,  # its commodities in `incident`, up to the last
    last=int,
    options=int,  # how many of its `ranked` switches it may go to
    at=int,
    best=int,
    is_moving=bool,
)
COMMODITY = _record(
    source=int,
    target=int,
    bw=float,
    max_delay=float,
    side=int,
    split=bool,
    protected=bool,
    held=bool,
    mate=int,  # its detour, or the working path of that
    allowed=int,  # its row of edges
    costs=int,  # its table of distances, which it pays at this scale
    scale=float,
    delays=int,  # its table of delays
    flow=int,
    is_booked=bool,
    listed=int,  # a mark: it is among the `ripped`, and will cost this at least
    least=float,
)
FLOW = _record(length=int, cost=float, flaws=int)
"""It has flaws, which count as conflicts, if there was no path or none fast enough."""
STEP = _record(arc=int, amount=float)
ENTRY = _record(key=float, switch=int)


class State(NamedTuple):
    """Each array is annotated with its type and its dimensions."""

    search: Annotated[Records, SEARCH, 1]
    """Just one."""
    switches: Annotated[Records, SWITCH, 1]
    clouds: Annotated[Records, CLOUD, 1]
    arcs: Annotated[Records, ARC, 1]
    edges: Annotated[Records, EDGE, 1]
    copies: Annotated[Records, COPY, 1]
    commodities: Annotated[Records, COMMODITY, 1]
    flows: Annotated[Records, FLOW, 2]
    steps: Annotated[Records, STEP, 3]
    """Of each flow, its paths one after the other."""
    costs: Annotated[Floats, float, 2]
    ranked: Annotated[Ints, np.intp, 2]
    """For each copy, the switches from the cheapest to the dearest."""
    movable: Annotated[Ints, np.intp, 1]
    incident: Annotated[Ints, np.intp, 1]
    allowed: Annotated[Mask, bool, 2]
    weights: Annotated[Floats, float, 2]
    """For each table of distances, those of the edges."""
    distances: Annotated[Floats, float, 3]
    """By table, slot and switch. A row is worked out when it is first needed."""
    origins: Annotated[Ints, np.intp, 2]
    """The switch whose row is in each slot."""
    heap: Annotated[Records, ENTRY, 1]
    ripped: Annotated[Ints, np.intp, 1]
    """The commodities that a move routes anew."""


def empty_state() -> State:
    """To compile for."""
    kinds = (each.__metadata__ for each in get_type_hints(State, include_extras=True).values())
    return State(*(np.empty((0,) * dimensions, kind) for kind, dimensions in kinds))


def restart(state: State, placement: Sequence[int], is_routing: bool) -> None:
    """With nothing booked, and the copies on these switches."""
    state.copies["at"], state.commodities["is_booked"] = placement, False
    state.switches["occupant"], state.edges["free"] = NONE, state.edges["room"]
    state.switches["shared"] = state.clouds["shared"] = 0
    state.switches["uses"] = state.clouds["uses"] = state.edges["uses"] = 0
    state.search["cost"] = state.search["bias"] = state.search["conflicts"] = state.search["placed"] = 0
    state.search["best"], state.search["is_routing"] = np.inf, is_routing
