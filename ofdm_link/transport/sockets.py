"""ZeroMQ sockets with bounded queues: a slow reader holds back its sender, and nothing is dropped."""

import functools
import hashlib
import os
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeAlias

import zmq
from pydantic import AfterValidator
from zmq.utils import z85

from ofdm_phy.models import InputError

MAX_FRAME_BYTES = 16 * 2**20
POLL_MS = 100
SECRET_VARIABLE = "BLINDLINK_LINK_SECRET"
_QUEUED_FRAMES = 4
_LINGER_MS = 1000
_KERNEL_BUFFER_BYTES = 2**19  # left to itself TCP would queue megabytes, and all of it is latency
_CONNECTING_MS = 3000  # TCP would try ever more rarely, at an address that may be out of date
# pyzmq's enums are slow to combine, and so are its multipart calls.
_NOW, _MORE, _READABLE, _WRITABLE = map(int, (zmq.NOBLOCK, zmq.SNDMORE, zmq.POLLIN, zmq.POLLOUT))

Socket: TypeAlias = zmq.Socket[bytes]


def _check_endpoint(text: str) -> str:
    role, _, address = text.partition(":")
    if role not in ("bind", "connect") or not address.startswith(("tcp://", "ipc://")):
        raise InputError(f"{text[:80]!r} is not an endpoint such as bind:tcp://127.0.0.1:5555 or connect:ipc://PATH")
    return text


Endpoint = Annotated[str, AfterValidator(_check_endpoint)]


@functools.cache
def _curve_keys(secret: str) -> tuple[bytes, bytes]:
    """Both ends derive one key pair. CURVE never sends the server's public key, so only they can connect."""
    private = z85.encode(hashlib.scrypt(os.fsencode(secret), salt=b"blindlink", n=2**14, r=8, p=1, dklen=32))
    return zmq.curve_public(private), private


def open_socket(
    context: zmq.Context[Socket], kind: int, endpoint: str, queued: int = _QUEUED_FRAMES, encrypt: bool = True
) -> Socket:
    socket = context.socket(kind)
    socket.hwm = queued
    socket.sndbuf = socket.rcvbuf = _KERNEL_BUFFER_BYTES
    socket.connect_timeout = _CONNECTING_MS
    socket.linger = _LINGER_MS
    # Queue nothing for a peer that is not there. A reader would also lose what it has queued when its peer leaves.
    socket.immediate = kind in (zmq.PUSH, zmq.PUB)
    # Twice the limit, so that a frame just over it arrives and is counted. ZeroMQ drops a sender of more.
    socket.maxmsgsize = 2 * MAX_FRAME_BYTES
    # Notice a peer whose host or network is gone. For a connection with data in flight, see `sender`.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 2
    socket.tcp_keepalive_intvl = 1
    socket.tcp_keepalive_cnt = 3
    role, _, address = endpoint.partition(":")
    socket.ipv6 = "[" in address
    if encrypt and address.startswith("tcp://") and (secret := os.environ.get(SECRET_VARIABLE)):
        public, private = _curve_keys(secret)
        socket.curve_publickey = public
        socket.curve_secretkey = private
        if role == "bind":
            socket.curve_server = True
        else:
            socket.curve_serverkey = public
    try:
        (socket.bind if role == "bind" else socket.connect)(address)
    except zmq.ZMQError as error:
        socket.close(linger=0)
        raise InputError(f"cannot {role} {address}: {zmq.strerror(error.errno or 0)}") from None
    return socket


def has_room(socket: Socket, timeout_ms: int) -> bool:
    return bool(zmq.zmq_poll([(socket, _WRITABLE)], timeout_ms))


def send(socket: Socket, parts: Sequence[Any], give_up: Callable[[], bool]) -> bool:
    """Wait until the message is queued. Return False if `give_up` says so while there is still no room."""
    while True:
        try:
            for number, part in enumerate(parts, 1):
                socket.send(part, _NOW | _MORE if number < len(parts) else _NOW, False)
        except zmq.Again:
            if not has_room(socket, POLL_MS) and give_up():
                return False
        else:
            return True


def receive(socket: Socket, timeout_ms: int = POLL_MS) -> list[memoryview] | None:
    if not zmq.zmq_poll([(socket, _READABLE)], timeout_ms):
        return None
    parts = [socket.recv(copy=False)]
    while parts[-1].more:
        parts.append(socket.recv(copy=False))
    return [part.buffer for part in parts]
