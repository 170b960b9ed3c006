"""Keeps the state's view of each link's real tunnel up to date, and holds the networks on it to that."""

import logging
from collections.abc import Iterable

from secvne_ctl.control import networks
from secvne_ctl.control.journal import Note
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Hop
from secvne_ctl.model.protection import Protection, is_verified


def update(state: Draft, keys: Iterable[Hop]) -> None:
    """After a report on these links' ports. A network loses its rules in this very step, before the link can open."""
    before, found = state.tunnels, ((key, state.tunnel_of(state.substrate.links[key])) for key in keys)
    if not (changed := {key: tunnel for key, tunnel in found if tunnel != before.get(key, {})}):
        return
    state.tunnels = {**before, **changed}
    state.note(Note(names := state.users_of(changed)))
    for key in changed:
        was, now = (Protection(state.substrate, each).shortfall(key) for each in (before, state.tunnels))
        if now and now != was:
            state.log(f"{now}, so it counts for less than its sec", logging.WARNING)
        if was and now != was:
            networks.retry_healing(state)

    for network in (state.networks[name] for name in names):
        old, new = (Protection(state.substrate, each, network.terms) for each in (before, state.tunnels))
        inherited = network.terms.inherited if network.terms else {}
        if any(
            old.counted_sec(key) != new.counted_sec(key) or (key in inherited and is_verified(tunnel))
            for key, tunnel in changed.items()
        ):
            networks.put(state, network.on(state.substrate, state.tunnels))
