"""Prometheus, the alerts, the dashboard and the manifests."""

import json
import math
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest
import yaml

from deploy.grafana import dashboard
from tests.support.processes import free_port, link_up, wait_for

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
BOARD = json.loads(dashboard.JSON_PATH.read_text())
needs_prometheus = pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", *map(str, arguments)], input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_committed_dashboard_is_current():
    assert dashboard.JSON_PATH.read_text() == dashboard.render(), "run make docs"


def test_grafana_is_provisioned_to_open_on_the_dashboard():
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["grafana"]
    mounts = {inside: ROOT / outside for outside, inside, *_ in (volume.split(":") for volume in service["volumes"])}
    home = Path(service["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (mounts[str(home.parent)] / home.name).samefile(dashboard.JSON_PATH)
    (provider,) = yaml.safe_load((mounts[str(home.parent)] / "provider.yml").read_text())["providers"]
    assert provider["options"]["path"] == str(home.parent)
    (source,) = yaml.safe_load((mounts["/etc/grafana/provisioning/datasources"] / "prometheus.yml").read_text())[
        "datasources"
    ]
    assert {panel["datasource"]["uid"] for panel in BOARD["panels"]} == {source["uid"]}
    assert all(panel["gridPos"]["x"] + panel["gridPos"]["w"] <= 24 for panel in BOARD["panels"])


@needs_prometheus
def test_promtool_passes_the_configuration_and_the_alerts():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", Path(__file__).with_name("alert_cases.yml"))


@needs_prometheus
@pytest.mark.system
def test_every_dashboard_query_returns_data_from_a_real_link(tmp_path):
    link = '[[streams]]\nid = "demo"\nshadows = ["training"]\nchannel.snr_db = 12'
    with link_up(tmp_path, link) as (_, api):
        shutil.copytree(DEPLOY / "prometheus", tmp_path, dirs_exist_ok=True)
        settings = yaml.safe_load((tmp_path / "prometheus.yml").read_text())
        del settings["scrape_configs"][1:]  # those names exist only under Compose
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(settings))
        (tmp_path / "receivers.yml").write_text(f'- targets: ["127.0.0.1:{api.port}"]')
        address = f"127.0.0.1:{free_port()}"
        command = [
            "prometheus",
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address={address}",
        ]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:

            def has_data(expression):
                query = expression.replace("$stream", "demo").replace("$__rate_interval", "8s")
                reply = httpx.get(f"http://{address}/api/v1/query", params={"query": query}, trust_env=False)
                assert reply.status_code != 400, reply.text
                return reply.is_success and any(
                    math.isfinite(float(row["value"][1])) for row in reply.json()["data"]["result"]
                )

            try:
                for expression in (target["expr"] for panel in BOARD["panels"] for target in panel["targets"]):
                    wait_for(lambda expression=expression: has_data(expression), 40, expression)
                assert has_data(BOARD["templating"]["list"][0]["query"].removeprefix("label_values(").split(",")[0])
                switches = BOARD["annotations"]["list"][0]["expr"]
                wait_for(lambda: not has_data(switches))
                api.put("/v1/streams/demo/estimator", json={"name": "iterative-ml"})
                wait_for(lambda: has_data(switches))
            finally:
                prometheus.kill()
        promtool("check", "metrics", text=api.get("/metrics").text)


@pytest.mark.parametrize("name", ["receiver", "emulator", "transmitter"])
def test_kubernetes_gives_each_service_options_that_it_has(cli, name):
    workload, *others = yaml.safe_load_all((DEPLOY / f"kubernetes/{name}.yaml").read_text())
    pod = workload["spec"]["template"]
    command, *options = pod["spec"]["containers"][0]["args"]
    assert all(f"{option.partition('=')[0]} " in cli(command, "--help")[1] for option in options)
    assert all(each["spec"]["selector"] == pod["metadata"]["labels"] for each in others if each["kind"] == "Service")
