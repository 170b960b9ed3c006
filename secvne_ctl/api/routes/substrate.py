"""The substrate: anyone may look at it, and admins operate it."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from secvne_ctl.access import Caller
from secvne_ctl.api.audit import Audit, audit
from secvne_ctl.api.documents import SubstrateDocument, substrate_document
from secvne_ctl.api.problems import NoSuchPlace, documented
from secvne_ctl.api.routes import Admin, Serving, TheService, in_worker, refuse_other_parameters
from secvne_ctl.model import Substrate
from secvne_ctl.model.edits import edits
from secvne_ctl.service.service import Active
from secvne_ctl.spec import load_substrate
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


@routes.get("/substrate")
def show_substrate(active: Serving) -> SubstrateDocument:
    return substrate_document(active.networks)


@routes.get("/substrate/file", response_class=Response, responses=documented(422))
def read_substrate_file(_: Admin, __: Serving, service: TheService) -> Response:
    """The file as it is now, which a reload would read."""
    return Response(read_file(Path(service.substrate_file), SUBSTRATE), media_type="application/octet-stream")


@routes.post("/substrate/reload", responses=documented(422))
async def reload_substrate(
    http: Request,
    admin: Admin,
    active: Serving,
    service: TheService,
    dry_run: Annotated[bool, Query(description="Only say what has been edited, and who would be affected.")] = False,
) -> Reload:
    refuse_other_parameters(http, "dry_run")

    def reload() -> Reload:
        substrate = load_substrate(service.substrate_file)
        found, affected = edits(active.networks.substrate, substrate), active.networks.misfits_on(substrate)
        if not dry_run:
            service.reload(str(admin), substrate)
        return Reload(edits=found, affected=affected, **dict(_moves(active, () if dry_run else affected)))

    return await in_worker(reload)


@routes.put("/substrate/drains/{name:path}", responses=documented(404, 422))
async def drain(name: str, http: Request, admin: Admin, active: Serving) -> Drain:
    """Move the networks off a switch or a cloud, and keep new ones away."""
    refuse_other_parameters(http)
    return await in_worker(lambda: _drain(active, name, admin, ending=False))


@routes.delete("/substrate/drains/{name:path}", responses=documented(404, 422))
async def undrain(name: str, admin: Admin, active: Serving) -> Drain:
    return await in_worker(lambda: _drain(active, name, admin, ending=True))


@routes.get("/audit")
async def audit_switches(_: Admin, active: Serving) -> Audit:
    return await in_worker(lambda: audit(active.networks))


def _drain(active: Active, name: str, admin: Caller, ending: bool) -> Drain:
    networks = active.networks
    switches = [name] if name in networks.drained else _switches(networks.substrate, name)
    users = [n.name for n in networks.all() if not ending and not n.deployment.embedding.resources.isdisjoint(switches)]
    networks.drain(switches, ending)
    log.info("%s %s by %s", name, "undrained" if ending else "drained", admin)
    return Drain(switches=switches, **dict(_moves(active, users)))


def _switches(substrate: Substrate, name: str) -> list[str]:
    if name not in substrate.nodes and name not in substrate.clouds:
        raise NoSuchPlace(f"no switch or cloud {quoted(name)}{suggestion(name, [*substrate.nodes, *substrate.clouds])}")
    return substrate.switches_of(name)


def _moves(active: Active, names: Iterable[str]) -> Moves:
    if wanted := set(names):
        active.upkeep.heal()
    networks = active.networks
    found = [network for network in networks.all() if network.name in wanted]
    for network in found:
        networks.fabric.wait(network.deployment)
    # Rules that still wait for a switch may leave traffic where it was.
    stuck = {
        n.name: networks.condition(n)[1]
        for n in found
        if networks.damage(n) or (networks.fabric.connections.count and networks.fabric.problems(n.deployment))
    }
    return Moves(moved=[network.name for network in found if network.name not in stuck], stuck=stuck)
