"""Prometheus, the alerts, Grafana's settings and the manifests."""

import re
from pathlib import Path

import pytest
import yaml

from deploy.grafana import dashboard
from receiver.estimators.registry import KNOWN_CHANNEL, estimators
from tests.support.dashboard import BOARD, DEPLOY, PANELS, SCRAPE_S, needs_prometheus, promtool

ROOT = DEPLOY.parent
GRAFANA = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["grafana"]


def seconds(duration):
    return int(duration[:-1]) * {"s": 1, "m": 60}[duration[-1]]


def test_the_committed_dashboard_is_current():
    assert dashboard.JSON_PATH.read_text() == dashboard.render(), "run make docs"


def test_grafana_is_provisioned_to_open_on_the_dashboard():
    mounts = {inside: ROOT / outside for outside, inside, *_ in (volume.split(":") for volume in GRAFANA["volumes"])}
    home = Path(GRAFANA["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (mounts[str(home.parent)] / home.name).samefile(dashboard.JSON_PATH)
    (provider,) = yaml.safe_load((mounts[str(home.parent)] / "provider.yml").read_text())["providers"]
    assert provider["options"]["path"] == str(home.parent)
    (source,) = yaml.safe_load((mounts["/etc/grafana/provisioning/datasources"] / "prometheus.yml").read_text())[
        "datasources"
    ]
    assert {panel["datasource"]["uid"] for panel in BOARD["panels"]} == {source["uid"]}
    assert all(panel["gridPos"]["x"] + panel["gridPos"]["w"] <= 24 for panel in BOARD["panels"])
    assert len(PANELS) == len(BOARD["panels"]), "two panels share a name, so one escapes its tests"


def test_the_dashboard_refreshes_at_each_scrape():
    offered = BOARD["timepicker"]["refresh_intervals"]
    assert BOARD["refresh"] in offered
    assert min(map(seconds, offered)) >= seconds(GRAFANA["environment"]["GF_DASHBOARDS_MIN_REFRESH_INTERVAL"])
    scrape = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["global"]["scrape_interval"]
    (source,) = yaml.safe_load((DEPLOY / "grafana/datasources/prometheus.yml").read_text())["datasources"]
    step = BOARD["annotations"]["list"][0]["step"]
    assert set(map(seconds, (BOARD["refresh"], scrape, source["jsonData"]["timeInterval"], step))) == {SCRAPE_S}


def test_the_streams_are_listed_again_at_each_refresh():
    on_time_range_change = 2  # in Grafana's schema; a refresh of a range that ends now is such a change
    (variable,) = BOARD["templating"]["list"]
    assert (variable["refresh"], BOARD["time"]["to"]) == (on_time_range_change, "now")


def test_grafana_fetches_nothing_and_has_a_volume_for_what_it_writes():
    switched_on = ["GF_PLUGINS_PREINSTALL_DISABLED", "GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED"]
    switched_off = [
        *(f"GF_ANALYTICS_{name}" for name in ("REPORTING_ENABLED", "CHECK_FOR_UPDATES", "CHECK_FOR_PLUGIN_UPDATES")),
        "GF_NEWS_NEWS_FEED_ENABLED",
    ]
    assert {GRAFANA["environment"][name] for name in switched_on} == {"true"}
    assert {GRAFANA["environment"][name] for name in switched_off} == {"false"}
    assert {panel["type"] for panel in BOARD["panels"]} == {"stat", "timeseries"}  # both are built in
    assert "grafana:/var/lib/grafana" in GRAFANA["volumes"]


def test_each_estimator_has_a_colour_of_its_own_which_is_the_live_pages():
    page = (ROOT / "receiver/control/page/estimators.js").read_text()
    assert dict(re.findall(r'"([a-z-]+)": "(#\w{6})"', page)) == dashboard.COLOURS
    built_in = {name for name, kind in estimators().items() if kind.__module__.startswith("receiver.")}
    assert dashboard.COLOURS.keys() == {*built_in, KNOWN_CHANNEL}
    assert len(set(dashboard.COLOURS.values())) == len(dashboard.COLOURS)


@needs_prometheus
def test_promtool_passes_the_configuration_and_the_alerts():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", Path(__file__).with_name("alert_cases.yml"))


@pytest.mark.parametrize("name", ["receiver", "emulator", "transmitter"])
def test_kubernetes_gives_each_service_options_that_it_has(cli, name):
    workload, *others = yaml.safe_load_all((DEPLOY / f"kubernetes/{name}.yaml").read_text())
    pod = workload["spec"]["template"]
    command, *options = pod["spec"]["containers"][0]["args"]
    assert all(f"{option.partition('=')[0]} " in cli(command, "--help")[1] for option in options)
    assert all(each["spec"]["selector"] == pod["metadata"]["labels"] for each in others if each["kind"] == "Service")
