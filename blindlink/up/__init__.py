"""`blindlink up`: the three services as child processes, with a live table."""

import contextlib
import socket
import tempfile
import threading
from pathlib import Path

from blindlink.up.children import Child, stop_in_order
from blindlink.up.display import Display
from ofdm_link.processes.listening import listen
from ofdm_link.settings.config import Config
from ofdm_phy.models import InputError

_WATCH_INTERVAL_S = 0.1
_BAD_INPUT = 2


def _free_addresses(count: int) -> list[str]:
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in held]


def _arguments(config: Config, port: int, url: str, state_file: str) -> dict[str, list[str]]:
    """Endpoints that the configuration leaves open get free ports, so that two links can run side by side."""
    receiver = config.receiver
    emulator = config.emulator
    transmitter = config.transmitter
    arguments = {
        "transmitter": ["--control-url", url],
        "emulator": ["--control-url", url],
        "receiver": ["--host", receiver.host, "--port", str(port), "--workers", str(receiver.workers)],
    }
    arguments["receiver"] += ["--state-file", state_file, *["--allow-no-token"] * receiver.allow_no_token]
    hops = (("transmitter", transmitter, "emulator", emulator), ("emulator", emulator, "receiver", receiver))
    for (sender, sending, taker, taking), address in zip(hops, _free_addresses(2), strict=True):
        if "output" not in sending.model_fields_set and "input" not in taking.model_fields_set:
            arguments[sender] += ["--output", f"connect:{address}"]
            arguments[taker] += ["--input", f"bind:{address}"]
    return arguments


def run_link(config: Config, config_path: Path | None, stop: threading.Event) -> int:
    """Run until `stop`, restarting any service that dies. Return the exit status."""
    if any(stream.samples_input == "-" for stream in config.streams):
        raise InputError("up cannot pass its standard input on; pipe the samples into blindlink receiver")
    with listen(config.receiver) as probe:
        host, port = probe.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    with tempfile.TemporaryDirectory(prefix="blindlink-") as folder, Display(url) as display:
        shared = ["--config", str(config_path)] if config_path else []
        arguments = _arguments(config, port, url, config.receiver.state_file or f"{folder}/state.json")
        children = [Child(name, [*shared, *own], display.log) for name, own in arguments.items()]
        try:
            while not stop.wait(_WATCH_INTERVAL_S):
                for child in children:
                    if child.poll() == _BAD_INPUT and not display.has_been_ready:
                        return _BAD_INPUT
                    child.keep_running()
        finally:
            stop_in_order(children)
    return 0
