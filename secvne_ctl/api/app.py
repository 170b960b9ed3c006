"""Puts the REST API and the console together."""

from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer

from secvne_ctl import web
from secvne_ctl.api.authenticator import Authenticator
from secvne_ctl.api.guard import Guard
from secvne_ctl.api.problems import Problem, answer_errors_with_problems, documented
from secvne_ctl.api.rendering import Renderer
from secvne_ctl.api.routes import changes, networks, substrate, system, workloads
from secvne_ctl.service.service import Service


def create_api(service: Service, authenticator: Authenticator) -> FastAPI:
    api = FastAPI(
        title="secvne",
        summary="Secure virtual networks across several clouds.",
        version=version("secvne"),
        # These pages would load their scripts from the internet. The console has its own.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.service, api.state.authenticator, api.state.renderer = service, authenticator, Renderer()
    answer_errors_with_problems(api)
    api.add_middleware(Guard, authenticator=authenticator)
    # Only for the schema: the guard does the checking.
    bearer = Depends(HTTPBearer(auto_error=False, description="From `secvne token create`, once there is any token."))
    other: dict[int | str, dict[str, Any]] = {
        "default": {"model": Problem, "description": "An RFC 9457 problem document."}
    }
    for routes in (networks.routes, changes.routes, substrate.routes, workloads.routes, system.routes):
        api.include_router(routes, dependencies=[bearer], responses=documented(401, 403, 429, 503) | other)
    api.include_router(system.open_routes)
    web.add_console(api)
    return api
