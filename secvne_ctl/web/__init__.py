"""The console and the API's interactive docs: static files, which use the public REST API."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_STATIC = Path(__file__).with_name("static")
_PAGES = {"/": "index.html", "/docs": "docs.html"}
# Swagger UI sets styles and markup from its script, which the console's own policy forbids.
_DOCS_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"


def is_static(path: str) -> bool:
    return path in _PAGES or path.startswith("/console/")


def add_console(api: FastAPI) -> None:
    @api.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    def console() -> FileResponse:
        return FileResponse(_STATIC / _PAGES["/"])

    @api.get("/docs", include_in_schema=False)
    def docs() -> FileResponse:
        return FileResponse(_STATIC / _PAGES["/docs"], headers={"Content-Security-Policy": _DOCS_POLICY})

    if (swagger := find_spec("swagger_ui")) and swagger.origin:
        api.mount("/console/swagger", StaticFiles(directory=Path(swagger.origin).with_name("static")))
    # In the repository, the examples are symbolic links to policies/ and topologies/.
    api.mount("/console", StaticFiles(directory=_STATIC, follow_symlink=True))
