"""Real services on loopback, for tests."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

START_S = 240  # a fresh install compiles its kernels first
PLUGIN = {"PYTHONPATH": str(Path(__file__).with_name("plugin"))}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, timeout_s=20, what="the condition"):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while True:
        with contextlib.suppress(httpx.TransportError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Api(httpx.Client):
    def __init__(self, port, **options):
        super().__init__(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=10, **options)
        self.port = port

    def wait_until_ready(self):
        wait_for(lambda: self.get("/readyz").is_success, START_S, "readiness")

    def has_compiled_all(self):
        readiness = self.get("/readyz").json()
        return readiness.get("kernels_compiled") == readiness.get("kernels_total")

    def stats(self, stream="demo"):
        return self.get(f"/v1/streams/{stream}/stats").raise_for_status().json()

    def wait_for_stats(self, condition, stream="demo", timeout_s=20):
        latest = {}

        def check():
            latest.update(self.stats(stream))
            return condition(latest) and latest

        try:
            return wait_for(check, timeout_s)
        except AssertionError:
            raise AssertionError(f"after {timeout_s} s the stats are {latest}") from None

    def wait_for_frames(self, count, stream="demo"):
        start = self.stats(stream)["frames"]
        return self.wait_for_stats(lambda stats: stats["frames"] >= start + count, stream)

    def metric(self, name, **labels):
        """Return the values of the series that match."""
        families = text_string_to_metric_families(self.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return [each.value for each in samples if each.name == name and labels.items() <= each.labels.items()]


@contextlib.contextmanager
def running(*arguments, log, env=None, program=(sys.executable, "-m", "blindlink")):
    with log.open("ab") as output:
        command = [*program, *map(str, arguments)]
        process = psutil.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env={**os.environ, **(env or {})}
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            process.send_signal(signal.SIGCONT)
            process.terminate()
        try:
            process.wait(15)
        except psutil.TimeoutExpired:
            process.kill()
    assert "Traceback" not in log.read_text()


@contextlib.contextmanager
def link_up(folder, config="", *arguments, env=None, compiled=True, **client_options):
    """Yield the `up` process and a client of its control plane. With `compiled`, no change will wait for a kernel."""
    port = free_port()
    path = folder / "link.toml"
    path.write_text(config)
    with (
        running("up", "--port", port, "--config", path, *arguments, log=folder / "up.log", env=env) as process,
        Api(port, **client_options) as api,
    ):
        api.wait_until_ready()
        wait_for(lambda: not compiled or api.has_compiled_all(), START_S, "the kernels")
        yield process, api


def service(up, name):
    """Return `up`'s child of that name, or None while it is being restarted."""
    for child in up.children():
        with contextlib.suppress(psutil.Error):
            if name in child.cmdline():
                return child
    return None


def family(up):
    """Return the link's processes by name."""
    found = {name: service(up, name) for name in ("transmitter", "emulator", "receiver")}
    return found | {"worker": found["receiver"].children()[0]}


def kill_and_wait_for_successor(up, api, name):
    """Return once the next process of that name is ready."""
    victim = family(up)[name]
    victim.kill()

    def is_replaced():
        with contextlib.suppress(psutil.Error, AttributeError, IndexError):
            successor = family(up)[name]
            # A transmitter or an emulator asks for the plan as soon as it is ready.
            asks = any(each.raddr and each.raddr.port == api.port for each in successor.net_connections())
            return successor != victim and (asks or name in ("receiver", "worker"))
        return False

    wait_for(is_replaced, START_S, f"a new {name}")
    api.wait_until_ready()
