"""`blindlink up`: three real processes, driven over HTTP."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest

from receiver.estimators.registry import estimators
from tests.support.processes import is_gone, link_up, service, wait_for

pytestmark = pytest.mark.xdist_group("live link")
DEMO = "/v1/streams/demo"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with link_up(tmp_path_factory.mktemp("link"), '[[streams]]\nid = "demo"') as (up, api):
        assert all(service(up, name) for name in ("transmitter", "emulator", "receiver"))
        api.wait_for_stats(lambda stats: stats["locked"])
        yield api


@pytest.fixture
def stream(api, request):
    """A stream of the test's own, beside `demo`."""
    name = request.node.originalname[:60]
    assert api.post("/v1/streams", json={"id": name, "pace": 0.02}).status_code == 201
    api.wait_for_stats(lambda stats: stats["locked"], name)
    yield name
    assert api.delete(f"/v1/streams/{name}").status_code == 204
    assert f'"{name}"' not in api.get("/metrics").text


def test_dab_runs_with_the_usual_receiver_as_a_shadow(api):
    settings = {"id": "radio", "waveform": "dab", "shadows": ["differential"], "pace": 0.5}
    assert api.post("/v1/streams", json=settings).status_code == 201
    stats = api.wait_for_stats(lambda now: now["locked"] and now["nmse_db"] is not None, "radio", 60)
    assert (stats["estimator"], stats["ber"], stats["faults"]) == ("code-aided", 0, 0)
    ratios = wait_for(lambda: api.metric("blindlink_nmse_ratio", stream="radio", estimator="differential"))
    assert stats["nmse_db"] < 10 * math.log10(ratios[0]) < -10
    assert api.delete("/v1/streams/radio").status_code == 204


def test_every_estimator_takes_over_and_locks_with_no_frame_lost(api):
    previous = "finite-alphabet"
    for name in [*(name for name in estimators() if name not in (previous, "differential")), previous]:
        before = api.stats()
        assert api.put(f"{DEMO}/estimator", json={"name": name}).json()["estimator"]["name"] == name
        stats = api.wait_for_stats(
            lambda now, name=name: now["estimator"] == name and now["locked"] and now["nmse_db"] < -15
        )
        # The link's own clock, which a busy test machine cannot skew: it is paced at a million samples a second.
        assert stats["samples"] - before["samples"] < 2e6
        assert (stats["frames_lost"], stats["frames_rejected"], stats["faults"]) == (0, {}, 0)
        labels = {"stream": "demo", "estimator": name}
        assert api.metric("blindlink_locked", **labels) == [1]
        assert api.metric("blindlink_nmse_ratio", **labels)[0] < 10**-1.5
        assert api.metric("blindlink_bit_decisions_total", **labels)[0] > 0
        assert api.metric("blindlink_frames_lost_total", **labels) == [0]
        assert api.metric("blindlink_nmse_ratio", stream="demo", estimator=previous) == []
        assert api.metric("blindlink_frames_total", stream="demo", estimator=previous)[0] > 0
        previous = name


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "message"),
    [
        ("PUT", f"{DEMO}/estimator", {"name": "magic"}, 422, ", ".join(estimators())),
        ("PUT", f"{DEMO}/estimator", {"name": "precoding", "params": {"windw": 5}}, 422, "did you mean 'window'"),
        ("PUT", f"{DEMO}/estimator", {"name": "precoding", "params": {"window": 0}}, 422, "window (2 to 4096)"),
        ("PUT", f"{DEMO}/estimator", {"name": "training", "params": {"taps": 53}}, 422, "active carriers (52)"),
        ("PUT", f"{DEMO}/shadows", ["training", "training"], 422, "once"),
        ("PUT", f"{DEMO}/waveform", {"name": "lte"}, 422, "precoded, hiperlan2"),
        ("PATCH", f"{DEMO}/channel", {"snr_db": 5, "profile": "moon"}, 422, "three-path"),
        ("PATCH", f"{DEMO}/channel", {"doppler_hz": 1e6}, 422, "limit of 100000"),
        ("PATCH", "/v1/streams/other/channel", {}, 404, "valid choices: demo"),
        ("POST", "/v1/streams", {"id": "demo"}, 409, "already exists"),
        ("POST", "/v1/streams", {"id": "a", "payload_input": "secret"}, 422, "unknown key 'payload_input'"),
        ("POST", "/v1/streams", {"id": "<b>"}, 422, "id: "),
    ],
)
def test_a_refusal_names_the_choices_and_the_link_runs_on(api, method, path, body, status, message):
    before = api.get("/v1/streams").json()
    reply = api.request(method, path, json=body)
    assert reply.status_code == status
    assert message in reply.json()["detail"]
    assert api.get("/v1/streams").json() == before
    assert api.wait_for_frames(2)["locked"]


def test_the_reply_says_when_the_transmitter_moves_and_shadows_are_suspended(api, stream):
    api.put(f"/v1/streams/{stream}/shadows", json=["training"]).raise_for_status()
    stats = api.wait_for_stats(lambda stats: stats["shadows"].get("training", {}).get("locked"), stream)
    assert stats["known_channel"]["ber"] is not None
    reply = api.put(f"/v1/streams/{stream}/estimator", json={"name": "precoding"}).json()
    assert "transmitter moved from waveform hiperlan2 to precoded" in reply["changes"]
    assert reply["suspended_shadows"] == {"training": "it needs a waveform without the precoder"}
    assert api.wait_for_stats(lambda stats: stats["waveform"] == "precoded", stream)["shadows"] == {}
    api.put(f"/v1/streams/{stream}/waveform", json={"name": "wifi", "constellation": "16qam"}).raise_for_status()
    stats = api.wait_for_stats(lambda stats: stats["shadows"].get("training", {}).get("locked"), stream)
    assert (stats["waveform"], stats["frames_lost"]) == ("wifi", 0)


def test_the_channel_changes_under_one_stream_alone(api, stream):
    api.patch(f"/v1/streams/{stream}/channel", json={"profile": "none", "snr_db": 7, "antennas": 2}).raise_for_status()
    api.wait_for_stats(lambda stats: stats["antennas"] == 2 and abs((stats["snr_db"] or 0) - 7) < 0.3, stream)
    assert api.get(DEMO).json()["channel"]["snr_db"] == 25
    snapshot = api.get(f"/v1/streams/{stream}/snapshot").json()
    assert len(snapshot["carriers"]) == 52
    np.testing.assert_allclose([each["real"] for each in snapshot["true_channel"]], np.ones((2, 52)), atol=1e-5)
    np.testing.assert_allclose([each["real"] for each in snapshot["estimated_channel"]], np.ones((2, 52)), atol=0.4)
    assert np.mean(np.abs(snapshot["constellation"]["real"])) == pytest.approx(0.5**0.5, abs=0.05)


def test_offsets_over_rest_turn_the_synchroniser_on(api, stream):
    path = f"/v1/streams/{stream}"
    offsets = {"carrier_offset_hz": 700e3, "clock_offset_ppm": 30, "delay_samples": 321.5}
    assert api.stats(stream)["sync_state"] == "given"
    assert api.patch(f"{path}/channel", json=offsets).json()["changes"] == ["sync changed from frames to blind"]
    # The synchroniser can also lock on the frames that were in flight, which have no offset yet.
    stats = api.wait_for_stats(lambda stats: stats["locked"] and (stats["carrier_offset_hz"] or 0) > 1e3, stream)
    assert stats["carrier_offset_hz"] == pytest.approx(700e3, abs=200)
    assert api.metric("blindlink_sync_state", stream=stream, state="locked") == [1]
    api.patch(f"{path}/channel", json={"outage": True})
    api.wait_for_stats(lambda stats: stats["sync_state"] != "locked" and not stats["locked"], stream)
    api.patch(f"{path}/channel", json={"outage": False, "carrier_offset_hz": -50e3})
    stats = api.wait_for_stats(lambda stats: stats["locked"] and stats["nmse_db"] < -15, stream)
    assert stats["reacquisitions"] >= 1
    assert stats["frames_lost"] == 0
    assert api.put(f"{path}/sync", json={"mode": "frames"}).json()["sync"] == "frames"


def test_without_the_truth_ber_and_nmse_are_absent(api):
    api.post("/v1/streams", json={"id": "blind", "truth": False}).raise_for_status()
    stats = api.wait_for_stats(lambda stats: stats["locked"], "blind")
    assert (stats["ber"], stats["nmse_db"], stats["known_channel"]) == (None, None, None)
    assert stats["evm"] > 0
    assert api.metric("blindlink_bit_decisions_total", stream="blind") == []
    api.delete("/v1/streams/blind")


def test_a_stream_without_our_transmitter_cannot_be_moved(api):
    api.post("/v1/streams", json={"id": "outside", "source": "external"}).raise_for_status()
    reply = api.put("/v1/streams/outside/estimator", json={"name": "precoding"})
    assert (reply.status_code, "needs the precoder" in reply.text) == (409, True)
    assert api.put("/v1/streams/outside/estimator", json={"name": "training"}).is_success
    assert api.get("/v1/streams/outside/snapshot").status_code == 409
    api.delete("/v1/streams/outside")


def test_catalogues_and_typed_openapi(api):
    listed = {each["name"]: each for each in api.get("/v1/estimators").json()}
    assert listed["precoding"]["waveforms"] == ["precoded"]
    assert {"hiperlan2", "wifi"} <= set(listed["training"]["waveforms"])
    assert {"precoded", "hiperlan2", "wifi"} <= {each["name"] for each in api.get("/v1/waveforms").json()}
    assert {"none", "cost207-tu", "tdl-a"} <= {each["name"] for each in api.get("/v1/channel-profiles").json()}
    assert api.get("/docs").is_success
    for path, operations in api.get("/openapi.json").json()["paths"].items():
        for operation in operations.values():
            replies = operation["responses"]
            reply = replies.get("200") or replies.get("201")
            assert "204" in replies or all(each["schema"] for each in reply["content"].values()), path


def test_a_file_crosses_the_link_and_ctrl_c_leaves_no_process(tmp_path):
    sent = tmp_path / "sent"
    received = tmp_path / "received"
    sent.write_bytes(np.random.default_rng(0).bytes(50_000))
    config = f"""[[streams]]
        id = "demo"
        waveform = {{ name = "hiperlan2", code = "1/2" }}
        channel.profile = "hiperlan2-a"
        payload_input = "{sent}"
        payload_output = "{received}"
    """
    with link_up(tmp_path, config) as (up, api):
        wait_for(lambda: received.stat().st_size >= 50_000)
        wait_for(lambda: "code-aided" in (tmp_path / "up.log").read_text())
        family = up.children(recursive=True)
        command = service(up, "receiver").cmdline()
        state_file = Path(command[command.index("--state-file") + 1])
        assert (state_file.exists(), state_file.parent.stat().st_mode & 0o077) == (True, 0)
        up.send_signal(signal.SIGINT)
        assert up.wait(20) == 0
    assert (len(family), state_file.exists()) == (4, False)
    assert all(map(is_gone, family))
    assert received.read_bytes() == sent.read_bytes()
    assert f"curl -X PUT http://127.0.0.1:{api.port}/v1/streams/demo/estimator" in (tmp_path / "up.log").read_text()
