import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from ofdm_link.transport import sockets
from ofdm_link.transport.sender import Sender
from tests.support.processes import free_port


def test_a_slow_reader_still_gets_everything_from_a_sender_that_has_left():
    address = f"tcp://127.0.0.1:{free_port()}"
    sent = [b"%d" % number for number in range(20)]
    with zmq.Context() as context, sockets.open_socket(context, zmq.PULL, f"connect:{address}", 64) as reader:
        with reader.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED) as events:
            with sockets.open_socket(context, zmq.PUSH, f"bind:{address}", 64) as sender:
                for message in sent:
                    sender.send(message)
                assert reader.recv() == sent[0]
            while recv_monitor_message(events)["event"] != zmq.EVENT_DISCONNECTED:
                pass
            recv_monitor_message(events)  # it has given the old connection up
            reader.disable_monitor()
        received = []
        while parts := sockets.receive(reader):
            received.append(bytes(parts[0]))
    assert received == sent[1:]


def test_nothing_is_queued_for_a_peer_that_is_not_there():
    address = f"tcp://127.0.0.1:{free_port()}"
    with zmq.Context() as context, sockets.open_socket(context, zmq.PUSH, f"connect:{address}") as sender:
        assert not sockets.send(sender, [b"header", b"samples"], lambda: True)


@pytest.mark.system
def test_a_reader_that_stalls_for_longer_than_any_timeout_loses_nothing():
    address = f"tcp://127.0.0.1:{free_port()}"
    count = 0
    end_s = time.monotonic() + 14
    with (
        zmq.Context() as context,
        sockets.open_socket(context, zmq.PULL, f"bind:{address}") as reader,
        Sender(context, f"connect:{address}") as sender,
    ):
        while sender.send([b"%d" % count, bytes(300_000)], lambda: time.monotonic() > end_s):
            count += 1
        assert 8 <= count < 20
        assert [int(sockets.receive(reader, 5000)[0]) for _ in range(count)] == [*range(count)]


@pytest.mark.system
def test_a_sender_follows_a_reader_whose_host_vanished(tmp_path):
    isolated = ["unshare", "--net", "--mount"]
    if not (shutil.which("unshare") and shutil.which("ip")) or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("needs the right to make a network namespace")
    script = [sys.executable, "-m", "tests.support.vanishing_host", tmp_path / "hosts"]
    subprocess.run([*isolated, *script], check=True, timeout=60, cwd=Path(__file__).parents[3])
