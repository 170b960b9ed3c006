"""Runs an API on uvicorn, in a thread of the controller's process."""

import logging

import uvicorn
from starlette.types import ASGIApp

from secvne_ctl.control.supervision import Supervisor
from secvne_ctl.sockets import listen, tls_context

log = logging.getLogger(__name__)


class RestServer:
    def __init__(self, host: str, port: int, certificate: str | None, key: str | None) -> None:
        self._tls = tls_context(certificate, key) if certificate and key else None
        self._socket = listen(host, port, "--wsapi-port")

    def start(self, api: ASGIApp, supervisor: Supervisor) -> None:
        config = uvicorn.Config(
            api, log_config=None, log_level="warning", access_log=False, lifespan="off", ws="none", server_header=False
        )
        # A caller on this machine must not choose the address that it is limited by.
        config.proxy_headers = False
        config.load()
        config.ssl = self._tls
        supervisor.depend_on("REST", lambda: uvicorn.Server(config).run([self._socket]))
        host, port = self._socket.getsockname()[:2]
        log.info("REST on %s://%s:%d", "https" if self._tls else "http", f"[{host}]" if ":" in host else host, port)
