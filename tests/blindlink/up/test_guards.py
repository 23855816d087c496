"""Access control, limits and bad frames, on a real link that has a token and encrypts its frames."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from blindlink import Transmitter
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import Frame
from tests.support.processes import free_port, link_up, running

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("guards")]
TOKEN = "a-test-token"
SECRET = "a-test-secret"
DEMO = "/v1/streams/demo"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture(scope="module")
def frames_address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture(scope="module")
def link(tmp_path_factory, frames_address):
    folder = tmp_path_factory.mktemp("guards")
    env = {"BLINDLINK_TOKEN": TOKEN, "BLINDLINK_LINK_SECRET": SECRET}
    config = f'receiver.input = "bind:{frames_address}"\nemulator.output = "connect:{frames_address}"'
    with link_up(folder, config, env=env, headers=BEARER) as (up, api):
        api.wait_for_stats(lambda stats: stats["locked"])
        yield up, api
    assert TOKEN not in (folder / "up.log").read_text()


@pytest.fixture
def api(link):
    return link[1]


@pytest.mark.parametrize(
    ("headers", "padding", "status"),
    [
        ({"Authorization": ""}, 0, 401),
        ({"Authorization": "Bearer wrong"}, 0, 401),
        ({"Origin": "http://site.example"}, 0, 403),
        ({"Content-Type": "text/plain"}, 0, 415),
        ({}, 2**20, 413),
    ],
)
def test_a_refused_request_changes_nothing(api, headers, padding, status):
    headers = {"Content-Type": "application/json", **headers}
    reply = api.patch(f"{DEMO}/channel", content='{"snr_db": 3}' + " " * padding, headers=headers)
    assert (reply.status_code, api.get(DEMO).json()["channel"]["snr_db"]) == (status, 25)


def test_reading_is_open_but_the_services_plan_is_not(api):
    paths = ("/metrics", f"{DEMO}/stats", "/v1/plan")
    assert [httpx.get(api.base_url.join(path), trust_env=False).status_code for path in paths] == [200, 200, 401]


def test_concurrent_changes_all_apply(api):
    api.post("/v1/streams", json={"id": "busy", "pace": 0.001}).raise_for_status()
    changes = {"snr_db": 11, "doppler_hz": 12, "antennas": 2, "seed": 13, "profile": "two-path"}
    with ThreadPoolExecutor(len(changes)) as threads:
        list(threads.map(lambda key: api.patch("/v1/streams/busy/channel", json={key: changes[key]}), changes))
    assert changes.items() <= api.get("/v1/streams/busy").json()["channel"].items()
    api.delete("/v1/streams/busy")


def test_every_frame_is_decoded_lost_or_rejected(api, frames_address, monkeypatch):
    monkeypatch.setenv("BLINDLINK_LINK_SECRET", SECRET)
    api.post("/v1/streams", json={"id": "own", "source": "external"}).raise_for_status()
    transmitter = Transmitter("hiperlan2")
    sent = [transmitter.transmit() for _ in range(8)]
    frames = [
        Frame("own", 1, number, each.first_sample, 0.0, transmitter.waveform, each.samples, number == 7).to_parts()
        for number, each in enumerate(sent)
    ]
    frames[4][1] = frames[4][1][:-8]
    frames[5][1] = np.full_like(frames[5][1], 255)
    with zmq.Context() as context, sockets.open_socket(context, zmq.PUSH, f"connect:{frames_address}") as output:
        for number in (0, 1, 1, 3, 2, 4, 5, 6, 7):
            output.send_multipart(frames[number])
        stats = api.wait_for_stats(lambda stats: stats["frames"] == 5, "own")
    assert (stats["frames_lost"], stats["packets_good"], stats["packets_bad"]) == (1, 5 * 12, 0)
    assert stats["frames_rejected"] == {"out_of_order": 2, "length": 1, "not_finite": 1}
    api.delete("/v1/streams/own")


def test_a_sender_without_the_secret_cannot_connect(frames_address, link, monkeypatch):
    monkeypatch.setenv("BLINDLINK_LINK_SECRET", "another secret")
    with zmq.Context() as context, sockets.open_socket(context, zmq.PUSH, f"connect:{frames_address}") as output:
        with output.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as events:
            output.disconnect(frames_address)
            output.connect(frames_address)
            assert recv_monitor_message(events)["event"] == zmq.EVENT_DISCONNECTED
            output.disable_monitor()
        output.linger = 0


@pytest.mark.parametrize("name", ["../x", "a/b", ".", "a b", 'a"b', "a\n", "<i>", "{x}", "=1", "é", "x" * 65, ""])
def test_an_id_that_could_be_more_than_text_is_refused(api, name):
    assert api.post("/v1/streams", json={"id": name}).status_code == 422


def test_a_port_in_use_and_an_open_address_each_get_one_line(api, tmp_path):
    for options, message in ((("--port", api.port), "in use"), (("--host", "0.0.0.0", "--port", 0), "BLINDLINK_TOKEN")):
        with running("receiver", *options, log=(log := tmp_path / f"{len(options)}.log")) as process:
            assert process.wait(60) == 2
        (line,) = log.read_text().splitlines()
        assert message in line
