"""os-ken's handshake app, with the two repairs that a controller needs."""

import contextlib
import socket
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import controller
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.lib import hub

from secvne_ctl.openflow.wire import Wire
from secvne_ctl.startup import listen


class Listener(OFPHandler):
    """Binds its port at once, so that a port in use stops the start instead of ending a background thread."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._socket = listen(self.CONF.ofp_listen_host, self.CONF.ofp_tcp_listen_port, "--ofp-tcp-listen-port")

    def start(self) -> None:
        OSKenApp.start(self)
        hub.spawn(self._accept)
        self.logger.info("OpenFlow on %s:%d", *self._socket.getsockname()[:2])

    def _accept(self) -> None:
        while True:
            try:
                hub.spawn(_serve, *self._socket.accept())
            except OSError as error:
                self.logger.error("cannot accept a switch: %s", error)
                hub.sleep(1)


class _Datapath(controller.Datapath):
    def _recv_loop(self) -> None:
        # os-ken 5 waits here for its sending thread, which nothing wakes, so no app would learn that a switch has left.
        try:
            super()._recv_loop()
        finally:
            self.close()
            self.send(b"", close_socket=True)


def _serve(connection: socket.socket, address: tuple[str, int]) -> None:
    with contextlib.closing(_Datapath(Wire(connection), address)) as datapath:
        datapath.serve()
