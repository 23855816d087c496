"""Asks a real Prometheus what Grafana would ask for the committed dashboard, and names the series as Grafana would."""

import contextlib
import json
import re
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest

from tests.support.processes import free_port, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
BOARD = json.loads((DEPLOY / "grafana/dashboards/blindlink.json").read_text())
PANELS = {f"{panel['title']} {panel['type']}": panel for panel in BOARD["panels"]}
SCRAPE_S = 2
RATE_INTERVAL_S = 4 * SCRAPE_S  # Grafana's $__rate_interval, on a time range as short as the dashboard's
needs_prometheus = pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", *map(str, arguments)], input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def _filled(pattern, labels):
    return re.sub(r"\{\{(\w+)\}\}", lambda match: labels[match[1]], pattern)


def _interpolated(expression, stream, step_s):
    for name, value in (("stream", stream), ("__rate_interval", f"{RATE_INTERVAL_S}s"), ("__interval", f"{step_s}s")):
        expression = expression.replace(f"${name}", value)
    return expression


class Prometheus(httpx.Client):
    def __init__(self, port):
        super().__init__(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=10)

    def wait_until_ready(self):
        wait_for(lambda: self.get("/-/ready").is_success, 60, "Prometheus")

    def _data(self, route, **params):
        reply = self.get(f"/api/v1/{route}", params=params)
        assert reply.is_success, reply.text
        return reply.json()["data"]

    def values(self, expression):
        return [float(row["value"][1]) for row in self._data("query", query=expression)["result"]]

    def panel(self, name, time_s, stream="demo"):
        """Return the panel's values at one time, by legend."""
        shown = {}
        for target in PANELS[name]["targets"]:
            query = _interpolated(target["expr"], stream, SCRAPE_S)
            if target.get("instant"):
                rows = self._data("query", query=query, time=time_s)["result"]
            else:
                rows = self._data("query_range", query=query, start=time_s, end=time_s, step=SCRAPE_S)["result"]
            for row in rows:
                legend = _filled(target["legendFormat"], row["metric"])
                assert legend not in shown, f"{name} shows {legend} twice"
                shown[legend] = float((row.get("value") or row["values"][0])[1])
        return shown

    def streams(self, start_s, end_s):
        """Return the choices for $stream."""
        (variable,) = BOARD["templating"]["list"]
        metric, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        return self._data(f"label/{label}/values", **{"match[]": metric}, start=start_s, end=end_s)

    def annotations(self, start_s, end_s, step_s=SCRAPE_S, stream="demo"):
        """Return (time, title) for each mark, in order."""
        (annotation,) = BOARD["annotations"]["list"]
        query = _interpolated(annotation["expr"], stream, step_s)
        rows = self._data("query_range", query=query, start=start_s, end=end_s, step=step_s)["result"]
        return sorted(
            (time_s, _filled(annotation["titleFormat"], row["metric"]))
            for row in rows
            for time_s, value in row["values"]
            if float(value) > 0
        )


@contextlib.contextmanager
def prometheus_in(folder, *options):
    """Run it on the folder's prometheus.yml and data/."""
    port = free_port()
    paths = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]  # Debian's defaults are the system's
    command = ["prometheus", *paths, f"--web.listen-address=127.0.0.1:{port}", *options]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process, Prometheus(port) as client:
        try:
            client.wait_until_ready()
            yield client
        finally:
            process.kill()
