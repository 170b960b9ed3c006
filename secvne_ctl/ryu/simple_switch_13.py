"""`ryu.app.simple_switch_13`: a learning switch for OpenFlow 1.3, with the names that Ryu's tutorials build on."""

from collections.abc import Sequence
from typing import Any, ClassVar

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet.ether_types import ETH_TYPE_LLDP
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

_MISS_PRIORITY, _LEARNED_PRIORITY = 0, 1
_ETHERNET_HEADER_BYTES = 14


class _ByDatapath(dict[Any, Any]):
    """Finds the key 1 as "0000000000000001" too. Ryu's later samples, such as the one with REST, spell it so."""

    def _key(self, key: Any) -> Any:
        is_alias = isinstance(key, str) and key.isdecimal() and not super().__contains__(key)
        return int(key) if is_alias and super().__contains__(int(key)) else key

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._key(key))

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._key(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._key(key), default)

    def setdefault(self, key: Any, default: Any = None) -> Any:
        return super().setdefault(self._key(key), default)


class SimpleSwitch13(OSKenApp):
    """Floods a frame until its destination has been heard from, and then adds a flow for that pair of hosts."""

    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.mac_to_port: dict[int, dict[str, int]] = _ByDatapath()
        """By datapath id, the port at which each address was last seen."""

    def add_flow(
        self, datapath: Any, priority: int, match: Any, actions: Sequence[Any], buffer_id: int | None = None
    ) -> None:
        """Add a flow to table 0. With `buffer_id`, the switch also applies it to the frame that it has kept."""
        flow = parser.OFPFlowMod(
            datapath,
            priority=priority,
            match=match,
            instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
            buffer_id=ofp.OFP_NO_BUFFER if buffer_id is None else buffer_id,
        )
        datapath.send_msg(flow)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_features_handler(self, ev: Any) -> None:
        """Have a new switch send the controller each frame that no flow matches, whole."""
        to_controller = parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        self.add_flow(ev.msg.datapath, _MISS_PRIORITY, parser.OFPMatch(), [to_controller])

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _packet_in_handler(self, ev: Any) -> None:
        """Learn where a frame's source is, and send the frame on."""
        message = ev.msg
        datapath, in_port, frame = message.datapath, message.match["in_port"], message.data
        # If LLDP were passed on, ryu.topology would see links that do not exist.
        if len(frame) < _ETHERNET_HEADER_BYTES or int.from_bytes(frame[12:14]) == ETH_TYPE_LLDP:
            return
        destination, source = frame[:6].hex(":"), frame[6:12].hex(":")
        self.logger.info("packet in %s %s %s %s", datapath.id, source, destination, in_port)

        ports = self.mac_to_port.setdefault(datapath.id, {})
        is_from_group = frame[6] & 1  # to learn such an address would send all its broadcasts to one port
        if not is_from_group:
            ports[source] = in_port
        actions = [parser.OFPActionOutput(ports.get(destination, ofp.OFPP_FLOOD))]
        if destination in ports:
            # With the source in the match, a new host's first frame still comes here, and is learned.
            pair = parser.OFPMatch(in_port=in_port, eth_src=source, eth_dst=destination)
            self.add_flow(datapath, _LEARNED_PRIORITY, pair, actions)
        data = frame if message.buffer_id == ofp.OFP_NO_BUFFER else None
        datapath.send_msg(parser.OFPPacketOut(datapath, message.buffer_id, in_port, actions, data))
