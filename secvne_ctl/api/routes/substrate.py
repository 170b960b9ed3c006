"""The substrate: anyone may look at it, and admins operate it."""

import asyncio
import logging
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from secvne_ctl.access import Caller
from secvne_ctl.api.audit import Audit, audit
from secvne_ctl.api.bodies import GUESSED_CODE_PAGE
from secvne_ctl.api.documents import SubstrateDocument
from secvne_ctl.api.problems import NoSuchPlace, documented, warnings_of
from secvne_ctl.api.routes import Admin, Rendering, Serving, ask, guessed_code_page, in_worker, refuse_other_parameters
from secvne_ctl.control import conditions, events
from secvne_ctl.model import Substrate
from secvne_ctl.model.edits import edits
from secvne_ctl.model.machine_actions import MachineAction, machine_actions
from secvne_ctl.service.service import Service
from secvne_ctl.spec.document import read_file
from secvne_ctl.spec.errors import quoted, suggestion
from secvne_ctl.spec.limits import SUBSTRATE

log = logging.getLogger(__name__)

routes = APIRouter(prefix="/v1", tags=["substrate"])


class Moves(BaseModel):
    moved: list[str] = Field(description="The networks that were affected, and are well again.")
    stuck: dict[str, list[str]] = Field(description="Those that are not, with their problems.")


class Drain(Moves):
    switches: list[str]


class Reload(Moves):
    edits: list[str]
    affected: dict[str, list[str]] = Field(description="The networks that no longer comply, and why.")
    machines: dict[str, MachineAction] = Field(description="By switch, what to run on its machine, and why.")
    warnings: list[str] = Field(description=GUESSED_CODE_PAGE)


@routes.get("/substrate", response_model=SubstrateDocument)
async def show_substrate(service: Serving, renderer: Rendering) -> Response:
    return Response(await renderer.substrate(service.state), media_type="application/json")


@routes.get("/substrate/file", response_class=Response, responses=documented(422))
def read_substrate_file(_: Admin, service: Serving) -> Response:
    """The file as it is now, which a reload would read."""
    return Response(read_file(Path(service.substrate_file), SUBSTRATE), media_type="application/octet-stream")


@routes.post("/substrate/reload", responses=documented(422))
async def reload_substrate(
    http: Request,
    admin: Admin,
    service: Serving,
    dry_run: Annotated[bool, Query(description="Only say what has been edited, and who would be affected.")] = False,
) -> Reload:
    refuse_other_parameters(http, "dry_run")
    # A pipe can be read only once.
    if (path := Path(service.substrate_file)).is_file():
        await guessed_code_page(http, await asyncio.to_thread(read_file, path, SUBSTRATE), "the substrate")
    substrate, state = await asyncio.to_thread(service.read_substrate), service.state
    found = await in_worker(service, edits, state.substrate, substrate)
    affected = await in_worker(service, conditions.misfits_on, state, substrate)
    machines = await in_worker(
        service, lambda: machine_actions(state.substrate, substrate, state.tunnels_on(substrate))
    )
    if not dry_run:
        await asyncio.to_thread(service.reload, str(admin), substrate)
    moves = await _moves(service, () if dry_run else affected)
    return Reload(edits=found, affected=affected, machines=machines, warnings=warnings_of(http), **dict(moves))


@routes.put("/substrate/drains/{name:path}", responses=documented(404, 422))
async def drain(name: str, http: Request, admin: Admin, service: Serving) -> Drain:
    """Move the networks off a switch or a cloud, and keep new ones away."""
    refuse_other_parameters(http)
    return await _drain(service, name, admin, ending=False)


@routes.delete("/substrate/drains/{name:path}", responses=documented(404, 422))
async def undrain(name: str, admin: Admin, service: Serving) -> Drain:
    return await _drain(service, name, admin, ending=True)


@routes.get("/audit")
async def audit_switches(_: Admin, service: Serving) -> Audit:
    return await audit(service)


async def _drain(service: Service, name: str, admin: Caller, ending: bool) -> Drain:
    switches = [name] if name in service.state.drained else _switches(service.state.substrate, name)
    users, _ = await ask(service, events.Drain(switches, ending))
    log.info("%s %s by %s", name, "undrained" if ending else "drained", admin)
    return Drain(switches=switches, **dict(await _moves(service, () if ending else users)))


def _switches(substrate: Substrate, name: str) -> list[str]:
    if name not in substrate.nodes and name not in substrate.clouds:
        raise NoSuchPlace(f"no switch or cloud {quoted(name)}{suggestion(name, [*substrate.nodes, *substrate.clouds])}")
    return substrate.switches_of(name)


async def _moves(service: Service, names: Collection[str]) -> Moves:
    if names:
        await ask(service, events.Heal(names))
    for name in names:
        if (network := service.state.networks.get(name)) and conditions.outstanding(service.state, network):
            await ask(service, events.AwaitSwitches(name))
    state = service.state

    def sort_out() -> Moves:
        found = [state.networks[name] for name in sorted(names) if name in state.networks]
        # Rules that still wait for a switch may leave traffic where it was.
        stuck = {
            n.name: conditions.condition(state, n)[1]
            for n in found
            if conditions.harm_done(state, n)[1] or (service.switches.count and conditions.outstanding(state, n))
        }
        return Moves(moved=[network.name for network in found if network.name not in stuck], stuck=stuck)

    return await in_worker(service, sort_out)
