"""Runs the API on uvicorn, in a thread of the controller's process."""

import logging
import threading

import uvicorn
from fastapi import FastAPI

from secvne_ctl.startup import LOOPBACK, listen

log = logging.getLogger(__name__)


class RestServer:
    def __init__(self, port: int) -> None:
        self._socket = listen(LOOPBACK, port, "--wsapi-port")

    def start(self, api: FastAPI) -> None:
        config = uvicorn.Config(api, log_config=None, log_level="warning", access_log=False, lifespan="off")
        threading.Thread(target=uvicorn.Server(config).run, args=([self._socket],), name="REST", daemon=True).start()
        log.info("REST on http://%s:%d", *self._socket.getsockname())
