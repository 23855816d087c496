"""The real Dockerfile and Compose files on a Docker engine. Grafana is left out."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.dashboard import PANELS, Prometheus
from tests.support.dashboard_tour import DEMO, take_tour
from tests.support.processes import Api, free_port, wait_for

pytestmark = pytest.mark.compose
ROOT = Path(__file__).parents[2]
OURS = ["receiver", "emulator", "transmitter"]
PORTS = ("BLINDLINK_PORT", "BLINDLINK_PORT_2", "PROMETHEUS_PORT")


def docker(*arguments):
    return subprocess.run(["docker", *arguments], check=True, capture_output=True, text=True).stdout.strip()


class Project:
    def __init__(self):
        self.name = f"blindlinktest{os.getpid()}"
        self.ports = {name: free_port() for name in PORTS}
        self.files = ["docker-compose.yml"]
        self._program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]

    def __call__(self, *arguments):
        command = [*self._program, "-p", self.name, *(f"--file={file}" for file in self.files), *arguments]
        environment = os.environ | {name: str(port) for name, port in self.ports.items()}
        result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
        return result.stdout.strip()

    def inspect(self, service):
        return json.loads(docker("inspect", self("ps", "-q", service)))[0]


@pytest.fixture(scope="module")
def project():
    project = Project()
    try:
        project("up", "-d", "--build", *OURS, "prometheus")
        yield project
    finally:
        print(project("logs", "--tail", "40"))
        project("down", "--volumes", "--rmi", "local", "--remove-orphans")


@pytest.fixture(scope="module")
def prometheus(project):
    with Prometheus(project.ports["PROMETHEUS_PORT"]) as prometheus:
        prometheus.wait_until_ready()
        yield prometheus


@pytest.fixture(scope="module")
def tour(project, prometheus):
    with Api(project.ports["BLINDLINK_PORT"]) as api:
        api.wait_until_ready()
        return take_tour(api, prometheus)


@pytest.fixture(scope="module")
def api(project, tour):
    """After the tour, which needs the link as it starts."""
    with Api(project.ports["BLINDLINK_PORT"]) as api:
        api.patch(f"{DEMO}/channel", json={"profile": "three-path", "doppler_hz": 10, "snr_db": 25}).raise_for_status()
        api.put(f"{DEMO}/estimator", json={"name": "precoding"}).raise_for_status()
        yield api


def wait_for_the_link(api, stream="demo"):
    wait_for(lambda: api.get("/readyz").is_success, 60)
    start = api.stats(stream)["frames"]
    # More frames than the queues can have held.
    return api.wait_for_stats(lambda stats: stats["frames"] > start + 40 and stats["locked"], stream, timeout_s=60)


def test_the_first_screen_compares_estimators(tour, prometheus):
    tour.check_first_screen(prometheus)


@pytest.mark.parametrize("name", PANELS)
def test_after_a_switch_a_panel_shows_what_theory_expects(tour, prometheus, name):
    tour.check_panel(prometheus, name)


def test_with_no_errors_ber_shows_as_a_limit(tour, prometheus):
    tour.check_error_free(prometheus)


def test_the_stream_is_offered_and_the_switch_is_marked(tour, prometheus):
    tour.check_variable_and_annotation(prometheus)


def test_a_switch_that_moves_the_transmitter_shows_in_prometheus(prometheus, api):
    assert wait_for_the_link(api)["estimator"] == "precoding"
    labels = '{stream="demo",estimator="precoding"}'
    assert wait_for(lambda: prometheus.values(f"10 * log10(blindlink_nmse_ratio{labels})"), 60)[0] < -15
    ber = f"rate(blindlink_bit_errors_total{labels}[1m]) / rate(blindlink_bit_decisions_total{labels}[1m])"
    assert wait_for(lambda: prometheus.values(ber))[0] < 0.05
    wait_for(lambda: prometheus.values("sum(up)") == [3])


@pytest.mark.parametrize("service", [*OURS, "prometheus"])
def test_healthy_unprivileged_and_on_loopback(project, api, service):
    wait_for(lambda: project.inspect(service)["State"]["Health"]["Status"] == "healthy", 60)
    container = project.inspect(service)
    assert container["HostConfig"]["ReadonlyRootfs"]
    assert docker("exec", container["Id"], "id", "-u") != "0"
    assert all(
        each["HostIp"] == "127.0.0.1" for ports in container["HostConfig"]["PortBindings"].values() for each in ports
    )


@pytest.mark.parametrize("service", OURS)
def test_no_kernel_is_compiled_at_start(project, api, service):
    wait_for_the_link(api)
    files = docker("exec", project("ps", "-q", service), "find", "/opt/blindlink", "/tmp", "-name", "*.kernel").split()
    assert len(files) > 100
    assert not [name for name in files if name.startswith("/tmp")]


@pytest.mark.parametrize("service", OURS)
def test_the_link_recovers_from_a_kill(project, api, service):
    # From inside, since Docker takes its own kill for a wish to stop.
    subprocess.run(["docker", "exec", project("ps", "-q", service), "sh", "-c", "kill -9 -1"], check=False)
    wait_for(lambda: project.inspect(service)["RestartCount"] == 1, 30)
    assert wait_for_the_link(api)["estimator"] == "precoding"


def test_the_link_recovers_from_a_cut_network(project, prometheus, api):
    container = project.inspect("emulator")
    (network,) = container["NetworkSettings"]["Networks"]
    docker("network", "disconnect", network, container["Id"])
    api.wait_for_stats(lambda stats: not stats["locked"])
    wait_for(lambda: prometheus.values('up{job="emulator"}') == [0], 30)
    docker("network", "connect", "--alias", "emulator", network, container["Id"])
    wait_for_the_link(api)


def test_two_receivers_share_a_transmitter_and_outlive_each_other(project, prometheus, api):
    project.files.append("deploy/two-receivers/docker-compose.yml")
    project("up", "-d", *OURS, "receiver-2", "prometheus")
    prometheus.wait_until_ready()
    with Api(project.ports["BLINDLINK_PORT_2"]) as second:
        assert wait_for_the_link(second, "mobile")["estimator"] == "code-aided"
    wait_for(lambda: prometheus.values("count(blindlink_in_charge == 1)") == [2], 60)
    project("kill", "receiver-2")
    wait_for_the_link(api)
