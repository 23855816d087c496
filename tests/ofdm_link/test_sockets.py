import zmq
from zmq.utils.monitor import recv_monitor_message

from ofdm_link import sockets
from tests.support.processes import free_port


def test_a_slow_reader_still_gets_everything_from_a_sender_that_has_left():
    address, sent = f"tcp://127.0.0.1:{free_port()}", [b"%d" % number for number in range(20)]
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
