"""Poll the receiver's plan. The receiver holds the wanted configuration, so a restarted service only has to ask."""

import contextlib
import json
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import httpx

from ofdm_link.processes.service import ThrottledLog, authorisation_headers
from ofdm_link.settings.stream import Plan, StreamSettings

_RETRY_S = 0.2
_WAIT_S = 2.0
_TIMEOUT = httpx.Timeout(2 * _WAIT_S, connect=1.0)
_PATIENCE_S = 10.0


class Route(NamedTuple):
    settings: StreamSettings
    receiver: int


class PlanClient:
    """The plans of one or more receivers, kept current by a thread each. While a receiver is away its plan stands."""

    def __init__(self, control_urls: Sequence[str]) -> None:
        headers = authorisation_headers()
        self._log = ThrottledLog()
        self._clients = [
            httpx.Client(base_url=url, headers=headers, timeout=_TIMEOUT, trust_env=False) for url in control_urls
        ]
        self._plans: list[Plan | None] = [None] * len(control_urls)
        self._parsed: list[dict[str, StreamSettings]] = [{} for _ in control_urls]
        self._lock = threading.Lock()
        self.is_present = [False] * len(control_urls)
        self.streams: dict[str, Route] = {}
        """Replaced whole at each change."""
        self.changed = threading.Event()
        for index in range(len(control_urls)):
            threading.Thread(target=self._poll, args=(index,), daemon=True).start()

    def look_up(self, stream: str) -> Route | None:
        """Return a stream's settings. The first frame of a new stream can outrun the news of it, so ask once more."""
        if route := self.streams.get(stream):
            return route
        for index in range(len(self._clients)):
            with contextlib.suppress(httpx.HTTPError, ValueError):
                plan = self._fetch(index, "", wait_s=0)
                for settings in plan.streams if plan else ():
                    if settings.id == stream:
                        return Route(settings, index)
        return None

    def _fetch(self, index: int, after: str, wait_s: float) -> Plan | None:
        reply = self._clients[index].get("/v1/plan", params={"after": after, "wait_s": wait_s}).raise_for_status()
        return self._parse(index, reply.json()) if reply.content else None

    def _parse(self, index: int, fields: Any) -> Plan:
        """Checking a stream is slow, and a change touches one of many. The others stay the very same objects."""
        if not (isinstance(fields, dict) and isinstance(fields.get("streams"), list)):
            return Plan.parse(fields)
        known = self._parsed[index]
        texts = [json.dumps(each) for each in fields["streams"]]
        parsed = {text: known.get(text) or StreamSettings.parse(json.loads(text)) for text in texts}
        self._parsed[index] = parsed
        return Plan.parse({**fields, "streams": ()}).model_copy(update={"streams": tuple(parsed.values())})

    def _poll(self, index: int) -> None:
        answered_s = time.monotonic()
        revision = ""
        while True:
            try:
                plan = self._fetch(index, revision, _WAIT_S)
            except (httpx.HTTPError, ValueError) as error:
                if isinstance(error, httpx.HTTPStatusError) or time.monotonic() - answered_s > _PATIENCE_S:
                    self._log.warn(str(index), f"no plan from the receiver at {self._clients[index].base_url}: {error}")
                self.is_present[index] = False
                revision = ""
                time.sleep(_RETRY_S)
                continue
            answered_s = time.monotonic()
            if plan:
                self.is_present[index] = True
                revision = plan.revision
                self._adopt(index, plan)

    def _adopt(self, index: int, plan: Plan) -> None:
        with self._lock:
            self._plans[index] = plan
            streams = dict[str, Route]()
            for receiver, each in enumerate(self._plans):
                for settings in each.streams if each else ():
                    if streams.setdefault(settings.id, Route(settings, receiver)).receiver != receiver:
                        self._log.warn("twice", f"two receivers have the stream {settings.id}; the first one gets it")
            self.streams = streams
        self.changed.set()
