"""Plumbing that the services share: stopping, logging, and the access token."""

import logging
import os
import signal
import threading
import time

TOKEN_VARIABLE = "BLINDLINK_TOKEN"
_LOG_INTERVAL_S = 10.0
_FIRST_DELAY_S = 0.1
_MAX_DELAY_S = 10.0
_HEALTHY_S = 10.0


def access_token() -> str | None:
    return os.environ.get(TOKEN_VARIABLE) or None


def authorisation_headers() -> dict[str, str]:
    token = access_token()
    return {"Authorization": f"Bearer {token}"} if token else {}


def start_logging(service: str) -> None:
    logging.basicConfig(level=logging.WARNING, format=f"%(asctime)s {service}: %(message)s", datefmt="%H:%M:%S")


def stop_on_signals(*, second_one_kills: bool = False) -> threading.Event:
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        stop.set()
        if second_one_kills:
            signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return stop


def exit_with_parent() -> None:
    """Stop when standard input closes, as a pipe from the parent does however the parent dies."""

    def watch() -> None:
        while os.read(0, 4096):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


class ThrottledLog:
    """One line a topic in ten seconds, so that a fault in every frame does not flood the log."""

    def __init__(self) -> None:
        self._topics: dict[str, tuple[float, int]] = {}

    def warn(self, topic: str, message: str) -> None:
        now = time.monotonic()
        quiet_until, held = self._topics.get(topic, (now, 0))
        if now < quiet_until:
            self._topics[topic] = (quiet_until, held + 1)
            return
        self._topics = {name: kept for name, kept in self._topics.items() if now < kept[0] + _LOG_INTERVAL_S}
        self._topics[topic] = (now + _LOG_INTERVAL_S, 0)
        line = "".join(character if character.isprintable() else " " for character in message[:500])
        logging.getLogger("blindlink").warning("%s%s", line, f" (and {held} more like it)" if held else "")


class BackOff:
    """Restart a process at once the first time, and ever more slowly while it keeps dying young."""

    def __init__(self) -> None:
        self._delay_s = 0.0

    def delay_s(self, lifetime_s: float) -> float:
        self._delay_s = (
            _FIRST_DELAY_S if lifetime_s > _HEALTHY_S else min(2 * self._delay_s or _FIRST_DELAY_S, _MAX_DELAY_S)
        )
        return self._delay_s
