"""The Ryu application. It wires the parts together and holds no logic."""

from typing import Any, ClassVar

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3

from secvne_ctl.api.app import create_api
from secvne_ctl.api.authenticator import Authenticator
from secvne_ctl.api.server import RestServer
from secvne_ctl.openflow.ports import described
from secvne_ctl.ryu.manager import restart_as_standby
from secvne_ctl.ryu.settings import CONF
from secvne_ctl.ryu.wsgi import WSGIApplication
from secvne_ctl.service.service import Service
from secvne_ctl.service.worker import WorkerFailed
from secvne_ctl.sockets import StartupError, is_loopback
from secvne_ctl.spec import SpecError
from secvne_ctl.store import StoreError, default_location
from secvne_ctl.store.tenants import Tenants


class SecVne(OSKenApp):
    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}
    NEEDS_EVERY_EVENT = True
    """The switches' threads may wait for this app, whose handlers only pass each event on to the loop."""

    def __init__(self, *args: Any, wsgi: WSGIApplication, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._others = wsgi
        wsgi.is_served = True
        if CONF.ctl_cert and not CONF.ca_certs:
            raise StartupError("--ctl-cert needs --ca-certs too, or anyone could pose as a switch")
        state = CONF.state or default_location()
        try:
            self._rest = RestServer(CONF.wsapi_host, CONF.wsapi_port, CONF.wsapi_cert, CONF.wsapi_key)
            self._service = Service(
                CONF.substrate,
                state,
                CONF.solver,
                CONF.time_limit,
                CONF.loss_threshold / 100,
                CONF.share_switches,
                restart_as_standby,
            )
            self._authenticator = Authenticator(Tenants(state))
        except (SpecError, StoreError) as error:
            raise StartupError(str(error)) from None
        if not is_loopback(CONF.wsapi_host):
            if not self._authenticator.requires_token:
                raise StartupError(
                    f"--wsapi-host {CONF.wsapi_host} needs a token first: secvne token create NAME --admin"
                )
            if not CONF.wsapi_cert:
                self.logger.warning("without --wsapi-cert, tokens cross the network in the clear")

    def start(self) -> None:
        # First, since the loop has rules to compile from the moment that it starts.
        api = create_api(self._service, self._authenticator)
        try:
            self._service.start()
        except StoreError as error:
            raise StartupError(str(error)) from None
        super().start()
        self._others.serve_behind(api)
        self._rest.start(api, self._service.supervisor)

    def close(self) -> None:
        self._service.close()

    def on_sighup(self) -> None:
        try:
            self._service.reload("SIGHUP")
        except (SpecError, WorkerFailed) as error:
            self.logger.error("the substrate stays as it was:\n%s", error)

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        loop, switches, datapath = self._service.loop, self._service.switches, event.datapath
        if event.state == MAIN_DISPATCHER:
            loop.call(switches.connect, datapath, list(map(described, list(datapath.ports.values()))))
        else:
            loop.call(switches.disconnect, datapath)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _port_changed(self, event: Any) -> None:
        message = event.msg
        port, exists = described(message.desc), message.reason != ofproto_v1_3.OFPPR_DELETE
        self._service.loop.call(self._service.switches.update_port, message.datapath, port, exists)
