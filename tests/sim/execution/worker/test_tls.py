import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from sim.execution.worker.dask_settings import new_security
from sim.execution.worker.tls import protect_connections


def test_a_lost_connection_does_not_break_a_healthy_one(tmp_path):
    protect_connections()
    security = new_security(tmp_path)
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("client")["ssl_context"]
    with ExitStack() as stack, ThreadPoolExecutor(1) as thread:

        def connected():
            one, other = socket.socketpair()
            accepted = thread.submit(server.wrap_socket, other, server_side=True)
            return stack.enter_context(client.wrap_socket(one)), stack.enter_context(accepted.result())

        (its_peer, lost), (peer, healthy) = connected(), connected()
        its_peer.close()
        with suppress(OSError):
            lost.send(b"x")
        healthy.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            healthy.recv_into(bytearray(1))
        peer.send(b"y")
        assert healthy.recv_into(received := bytearray(1)) == 1
        assert received == b"y"
