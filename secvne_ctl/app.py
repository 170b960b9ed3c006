"""The Ryu application. It wires the parts together and holds no logic."""

import contextlib
from typing import Any, ClassVar

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3

from secvne_ctl.api.routes import create_api
from secvne_ctl.api.server import RestServer
from secvne_ctl.control.admission import Admission
from secvne_ctl.control.networks import Networks
from secvne_ctl.control.solver_process import SolverProcess
from secvne_ctl.control.store import Store, StoreError, default_location
from secvne_ctl.control.upkeep import Upkeep
from secvne_ctl.openflow.fabric import Fabric
from secvne_ctl.settings import CONF
from secvne_ctl.spec import SpecError, load_substrate
from secvne_ctl.startup import StartupError


class SecVne(OSKenApp):
    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._rest = RestServer(CONF.wsapi_port)
        try:
            substrate = load_substrate(CONF.substrate)
            self._fabric = Fabric(substrate)
            self._store = Store(CONF.state or default_location())
            self._networks = Networks(substrate, self._fabric, self._store)
        except (SpecError, StoreError) as error:
            raise StartupError(str(error)) from None
        # One each, so that healing never waits for a hard request.
        self._admitter = SolverProcess(CONF.solver, CONF.time_limit)
        self._healer = SolverProcess(CONF.solver, CONF.time_limit)

    def start(self) -> None:
        self.logger.info("networks in %s: %d", self._store.path, len(self._networks.all()))
        self._admitter.start()
        Upkeep(self._networks, self._healer.embed).start()
        super().start()
        self._rest.start(create_api(self._networks, Admission(self._networks, self._admitter.embed)))

    def close(self) -> None:
        with contextlib.suppress(StoreError):
            self._networks.save()
        self._admitter.close()
        self._healer.close()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        if event.state == MAIN_DISPATCHER:
            self._fabric.connect(event.datapath)
        else:
            self._fabric.disconnect(event.datapath)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _port_changed(self, event: Any) -> None:
        self._fabric.port_status(event.msg)
