"""The services' HTTP ports."""

import ipaddress
import socket

import prometheus_client

from ofdm_link.processes.service import TOKEN_VARIABLE, access_token
from ofdm_link.settings.config import ReceiverConfig
from ofdm_phy.models import InputError


def listen(config: ReceiverConfig) -> socket.socket:
    where = f"{config.host} port {config.port}"
    try:
        family, *_, address = min(socket.getaddrinfo(config.host, config.port, type=socket.SOCK_STREAM))
        if not (ipaddress.ip_address(address[0]).is_loopback or access_token() or config.allow_no_token):
            raise InputError(f"{where} is beyond loopback: set {TOKEN_VARIABLE}, or opt out with --allow-no-token")
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {where}: {reason}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve_metrics(address: str | None) -> None:
    if address:
        host, _, port = address.rpartition(":")
        try:
            prometheus_client.start_http_server(int(port), host.strip("[]"))
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot serve metrics on {address}: {error}") from None
