"""The dashboard on `up`'s default link, scraped by a real Prometheus. test_compose.py expects the same."""

import shutil

import pytest
import yaml

from tests.support.dashboard import DEPLOY, PANELS, needs_prometheus, prometheus_in, promtool
from tests.support.dashboard_tour import take_tour
from tests.support.processes import Api, free_port, running

pytestmark = [needs_prometheus, pytest.mark.system, pytest.mark.xdist_group("dashboard")]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    port = free_port()
    with running("up", "--port", port, log=tmp_path_factory.mktemp("up") / "up.log"), Api(port) as api:
        api.wait_until_ready()
        yield api


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory, api):
    folder = tmp_path_factory.mktemp("prometheus")
    shutil.copytree(DEPLOY / "prometheus", folder, dirs_exist_ok=True)
    settings = yaml.safe_load((folder / "prometheus.yml").read_text())
    del settings["scrape_configs"][1:]  # those names exist only under Compose
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    (folder / "receivers.yml").write_text(f'- targets: ["127.0.0.1:{api.port}"]')
    with prometheus_in(folder) as prometheus:
        yield prometheus


@pytest.fixture(scope="module")
def tour(api, prometheus):
    return take_tour(api, prometheus)


def test_the_first_screen_compares_estimators(tour, prometheus):
    tour.check_first_screen(prometheus)


@pytest.mark.parametrize("name", PANELS)
def test_after_a_switch_a_panel_shows_what_theory_expects(tour, prometheus, name):
    tour.check_panel(prometheus, name)


def test_with_no_errors_ber_shows_as_a_limit(tour, prometheus):
    tour.check_error_free(prometheus)


def test_the_stream_is_offered_and_the_switch_is_marked(tour, prometheus):
    tour.check_variable_and_annotation(prometheus)


def test_promtool_passes_the_metrics(tour, api):
    promtool("check", "metrics", text=api.get("/metrics").text)
