"""What `up` shows: where the link is, a line to try, and a table of the streams."""

import contextlib
import decimal
import threading
import time
from typing import Any, Self

import httpx
from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ofdm_link.processes.service import TOKEN_VARIABLE, access_token

_MAX_ROWS = 20
_REFRESH_S = 0.5
_PLAIN_REFRESH_S = 5.0
_START_POLL_S = 0.1
_BEFORE_START = "This is done once, and the link starts as soon as it has those that it needs."
_AFTER_START = "A switch that needs one of the rest takes over when that is done."


def _number(value: float | None, pattern: str) -> str:
    return "-" if value is None else format(value, pattern)


def _ber(figures: dict[str, Any] | None) -> str:
    if figures and (limit := figures["ber_below"]):
        rounded_up = decimal.Context(prec=1, rounding=decimal.ROUND_UP).create_decimal(repr(limit))
        return f"<{float(rounded_up):.0e}"
    return _number(figures["ber"] if figures else None, ".1e")


def stream_table(stats_by_stream: dict[str, dict[str, Any]], hidden: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0, caption=f"and {hidden} more" if hidden else None)
    for heading in ("stream", "waveform", "estimator", "lock"):
        table.add_column(heading)
    for heading in ("NMSE dB", "missed", "BER", "bound", "MS/s", "lost"):
        table.add_column(heading, justify="right")

    def figures(each: dict[str, Any]) -> list[Text | str]:
        lock = Text("yes", "green") if each["locked"] else Text("no", "red")
        return [lock, _number(each["nmse_db"], ".1f"), _number(each["missed_share"], ".0%"), _ber(each)]

    for stream, stats in stats_by_stream.items():
        names = (Text(name) for name in (stream, stats["waveform"], stats["estimator"]))
        bound = _ber(stats["known_channel"])
        table.add_row(
            *names, *figures(stats), bound, f"{stats['samples_per_second'] / 1e6:.2f}", str(stats["frames_lost"])
        )
        for name, shadow in stats["shadows"].items():
            table.add_row("", "shadow", Text(name), *figures(shadow), style="dim")
    return table


def _compiling(readiness: dict[str, Any], remark: str) -> Text | None:
    compiled = readiness.get("kernels_compiled", 0)
    total = readiness.get("kernels_total", 0)
    return Text(f"Compiling kernels: {compiled} of {total}. {remark}") if compiled < total else None


class Display:
    """Runs in a thread, so that a slow or closed terminal never delays a restart."""

    def __init__(self, url: str) -> None:
        self.has_been_ready = False
        self._url = url
        self._client = httpx.Client(base_url=url, timeout=1.0, trust_env=False)
        self._console = Console(highlight=False, markup=False)
        self._errors = Console(stderr=True)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(2)

    def log(self, line: str) -> None:
        with contextlib.suppress(OSError):
            (self._console if self._console.is_terminal else self._errors).print(Text(line), soft_wrap=True)

    def _show(self) -> None:
        self._console.print(f"Starting blindlink at {self._url}")
        self._wait_until_ready()
        if self._closing.is_set():
            return
        self._console.print(self._welcome(), soft_wrap=True)
        if not self._console.is_terminal:
            wait_s = 1.0
            while not self._closing.wait(wait_s):
                self._console.print(self._table())
                wait_s = _PLAIN_REFRESH_S
            return
        with Live(console=self._console, auto_refresh=False) as live:
            while not self._closing.wait(_REFRESH_S):
                live.update(self._table(), refresh=True)

    def _wait_until_ready(self) -> None:
        due_s = 0.0
        line = Live(console=self._console, auto_refresh=False, transient=True)
        with line if self._console.is_terminal else contextlib.nullcontext() as live:
            while not (self.has_been_ready or self._closing.wait(_START_POLL_S)):
                with contextlib.suppress(httpx.HTTPError, ValueError):
                    reply = self._client.get("/readyz")
                    self.has_been_ready = reply.is_success
                    progress = None if reply.is_success else _compiling(reply.json(), _BEFORE_START)
                    if progress and live:
                        live.update(progress, refresh=True)
                    elif progress and time.monotonic() >= due_s:
                        self._console.print(progress, soft_wrap=True)
                        due_s = time.monotonic() + _PLAIN_REFRESH_S

    def _streams(self) -> list[str]:
        return [stream["id"] for stream in self._client.get("/v1/streams").raise_for_status().json()]

    def _welcome(self) -> str:
        stream = "demo"
        with contextlib.suppress(httpx.HTTPError, IndexError):
            stream = self._streams()[0]
        token = f' -H "Authorization: Bearer ${TOKEN_VARIABLE}"' if access_token() else ""
        return (
            f"Ready. Open {self._url}/ for the live page, or /docs for the routes. Ctrl-C stops the link.\n\nTry:\n"
            f"curl -X PUT {self._url}/v1/streams/{stream}/estimator{token} -H 'Content-Type: application/json' "
            """-d '{"name": "precoding"}'"""
        )

    def _table(self) -> RenderableType:
        try:
            streams = self._streams()
            replies = {name: self._client.get(f"/v1/streams/{name}/stats") for name in streams[:_MAX_ROWS]}
            progress = _compiling(self._client.get("/readyz").json(), _AFTER_START)
        except (httpx.HTTPError, ValueError):
            return "The receiver does not answer."
        stats = {name: reply.json() for name, reply in replies.items() if reply.is_success}
        waits = [Text(f"{name}: {each['pending']}") for name, each in stats.items() if each["pending"]]
        return Group(stream_table(stats, len(streams[_MAX_ROWS:])), *waits, *filter(None, [progress]))
