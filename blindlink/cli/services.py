"""Commands that run the live link."""

import gc
import importlib
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from blindlink.cli import options

_ENDPOINT = "bind:ADDRESS or connect:ADDRESS, such as connect:tcp://127.0.0.1:5555."
Input = Annotated[str | None, Option("--input", metavar="ENDPOINT", help=f"Where frames come from: {_ENDPOINT}")]
Output = Annotated[str | None, Option("--output", metavar="ENDPOINT", help=f"Where frames go: {_ENDPOINT}")]
Outputs = Annotated[
    list[str] | None, Option("--output", metavar="ENDPOINT", help=f"One for each receiver: {_ENDPOINT}")
]
ControlUrl = Annotated[
    list[str] | None, Option(metavar="URL", help="A receiver to follow; http://127.0.0.1:8000 by default. Repeatable.")
]
Metrics = Annotated[str | None, Option(metavar="HOST:PORT", help="Serve process metrics here, also as a health check.")]
Host = Annotated[str | None, Option(help="Address of the control plane; 127.0.0.1 by default.")]
Port = Annotated[int | None, Option(help="Port of the control plane; 8000 by default.")]
Workers = Annotated[int | None, Option(help="Processes for the receiver's signal processing; 1 by default.")]
StateFile = Annotated[str | None, Option(metavar="FILE", help="Keep accepted changes here, across restarts.")]
NoToken = Annotated[bool, Option("--allow-no-token", help="Listen beyond loopback without BLINDLINK_TOKEN.")]
WithParent = Annotated[bool, Option("--exit-with-parent", hidden=True)]


def _load(path: Path | None, section: str, given: dict[str, Any]) -> Any:
    """Return the configuration, with the options that were given laid over one section."""
    from ofdm_link.settings.config import load_config

    config = load_config(path)
    in_file = getattr(config, section).model_dump(exclude_unset=True)
    return config.replace(**{section: in_file | {name: value for name, value in given.items() if value is not None}})


def _serve(section: str, package: str, path: Path | None, with_parent: bool, **given: Any) -> None:
    from ofdm_link.processes import service

    gc.disable()  # until `finish_starting`: imports leave no garbage
    service.start_logging(section)
    if with_parent:
        service.exit_with_parent()
    stop = service.stop_on_signals()
    config = _load(path, section, given)
    importlib.import_module(f"{package}.service").run(config, stop)


def up(
    config: options.Config = None,
    port: Port = None,
    host: Host = None,
    workers: Workers = None,
    state_file: StateFile = None,
    allow_no_token: NoToken = False,
) -> None:
    """Run the whole link: transmitter, channel emulator and receiver. With --port 0 the system picks a port."""
    from ofdm_link.processes.service import stop_on_signals

    stop = stop_on_signals()
    from blindlink.up import run_link

    given = {"port": port, "host": host, "workers": workers, "state_file": state_file}
    raise Exit(run_link(_load(config, "receiver", given | {"allow_no_token": allow_no_token or None}), config, stop))


def transmitter(
    config: options.Config = None,
    output: Output = None,
    control_url: ControlUrl = None,
    metrics_address: Metrics = None,
    with_parent: WithParent = False,
) -> None:
    """Run the transmitter alone."""
    given = {"output": output, "control_url": control_url, "metrics_address": metrics_address}
    _serve("transmitter", "transmitter", config, with_parent, **given)


def emulator(
    config: options.Config = None,
    source: Input = None,
    output: Outputs = None,
    control_url: ControlUrl = None,
    metrics_address: Metrics = None,
    with_parent: WithParent = False,
) -> None:
    """Run the channel emulator alone."""
    given = {"input": source, "output": output, "control_url": control_url, "metrics_address": metrics_address}
    _serve("emulator", "channel_emulator", config, with_parent, **given)


def receiver(
    config: options.Config = None,
    source: Input = None,
    port: Port = None,
    host: Host = None,
    workers: Workers = None,
    state_file: StateFile = None,
    allow_no_token: NoToken = False,
    with_parent: WithParent = False,
) -> None:
    """Run the receiver and its control plane alone."""
    given = {"input": source, "port": port, "host": host, "workers": workers, "state_file": state_file}
    _serve("receiver", "receiver", config, with_parent, **given, allow_no_token=allow_no_token or None)
