"""os-ken's handshake app, with TLS and the repairs that a controller needs."""

import contextlib
import logging
import socket
from collections.abc import Callable
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import controller
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.lib import hub

from secvne_ctl.openflow.tls import TlsSocket
from secvne_ctl.openflow.wire import Wire
from secvne_ctl.sockets import is_loopback, listen, tls_context

log = logging.getLogger(__name__)


class Listener(OFPHandler):
    """Binds its port at once, so that a port in use stops the start instead of ending a background thread."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        conf = self.CONF
        self._tls = tls_context(conf.ctl_cert, conf.ctl_privkey, conf.ca_certs) if conf.ctl_cert else None
        port, kind = (conf.ofp_ssl_listen_port, "ssl") if self._tls else (conf.ofp_tcp_listen_port, "tcp")
        self._socket = listen(conf.ofp_listen_host, port, f"--ofp-{kind}-listen-port")

    def start(self) -> None:
        OSKenApp.start(self)
        hub.spawn(self._accept)
        host, port = self._socket.getsockname()[:2]
        log.info("OpenFlow on %s:%d%s", host, port, " with TLS" if self._tls else "")
        if not self._tls and not is_loopback(host):
            log.warning("without --ctl-cert, anyone who reaches that port can pose as a switch")

    def register_handler(self, ev_cls: type, handler: Callable[[Any], None]) -> None:
        """A handler that another app adds here runs on our event loop. On the switch's thread, it could stop that."""
        super().register_handler(ev_cls, handler)
        if not self._is_own(handler):
            self.register_observer(ev_cls, self.name)

    def get_handlers(self, ev: Any, state: str | None = None) -> list[Callable[[Any], None]]:
        """The switch's thread asks without a state, and the event loop with one."""
        return [handler for handler in super().get_handlers(ev, state) if self._is_own(handler) == (state is None)]

    def get_observers(self, ev: Any, state: str | None) -> list[str]:
        # From a copy, since an app that starts or stops observing just now would otherwise end the connection.
        observers = self.observers.get(type(ev), {}).copy()
        return [name for name, states in observers.items() if not state or not states or state in states]

    def _is_own(self, handler: Callable[[Any], None]) -> bool:
        return getattr(handler, "__self__", None) is self

    def _accept(self) -> None:
        while True:
            try:
                hub.spawn(self._serve, *self._socket.accept())
            except (OSError, RuntimeError) as error:  # out of files, or of threads
                log.error("cannot accept a switch: %s", error)
                hub.sleep(1)

    def _serve(self, connection: socket.socket, address: tuple[str, int]) -> None:
        with connection:
            try:
                wire = Wire(TlsSocket(connection, self._tls) if self._tls else connection)
            except OSError as error:
                log.warning("refused %s: %s", address[0], error)
                return
            with contextlib.closing(_Datapath(wire, address)) as datapath:
                datapath.serve()


class _Datapath(controller.Datapath):
    def hang_up(self) -> None:
        """Unlike `close`, this queues no event from the caller's thread, which may be the one that takes them."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def _recv_loop(self) -> None:
        # os-ken would tell the apps that the switch has left only after its sending thread has ended, which may block.
        try:
            super()._recv_loop()
        finally:
            self.close()
