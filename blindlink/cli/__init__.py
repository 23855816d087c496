"""The command line. Commands import what they need when they run, so that --help is quick."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from blindlink.cli import experiments, files, services

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(services.up, services.transmitter, services.emulator, services.receiver),
    *(files.transmit, files.channel, files.inspect, files.decode),
    *(experiments.simulate, experiments.reproduce, experiments.bench),
)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"blindlink {metadata.version('blindlink')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """A blind OFDM receiver, with a transmitter and a fading-channel emulator."""


def main() -> None:
    # The matrices here are small, and the services would fight over the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        app(prog_name="blindlink")
    except Exception as error:
        if os.environ.get("BLINDLINK_TRACEBACK"):
            raise
        print(f"blindlink: {_describe(error)}", file=sys.stderr)
        sys.exit(2)


def _describe(error: Exception) -> str:
    from ofdm_phy.models import InputError

    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {error!r}; set BLINDLINK_TRACEBACK=1 to see where"
