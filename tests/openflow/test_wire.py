import socket
import struct

from hypothesis import given
from hypothesis import strategies as st

from secvne_ctl.openflow.wire import Wire


@given(st.lists(st.tuples(st.booleans(), st.binary(max_size=40))), st.integers(1, 30), st.integers(1, 30))
def test_each_message_goes_whole_and_in_order_to_the_session_or_to_os_ken(sent, chunk, read):
    messages = [(ours, struct.pack("!BBHI", 4, 19, 8 + len(body), ours) + body) for ours, body in sent]
    stream = b"".join(message for _, message in messages)
    near, far = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with near, far:
        far.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
        for start in range(0, min(len(stream), 200 * chunk), chunk):
            far.send(stream[start : start + chunk] if start < 199 * chunk else stream[start:])
        far.shutdown(socket.SHUT_WR)
        wire, claimed = Wire(near), []
        wire.claim = lambda _, xid, message: bool(xid) and not claimed.append(message)
        passed = b"".join(iter(lambda: wire.recv(read), b""))
    assert claimed == [message for ours, message in messages if ours]
    assert passed == b"".join(message for ours, message in messages if not ours)
