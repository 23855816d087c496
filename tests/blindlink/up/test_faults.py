"""Kills, stalls, full disks and faulty estimators, on real processes."""

import contextlib
import json
import signal
from pathlib import Path

import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from tests.support.processes import (
    PLUGIN,
    Api,
    family,
    free_port,
    kill_and_wait_for_successor,
    link_up,
    running,
    wait_for,
)
from tests.support.tap import Tap, accounted_for

pytestmark = pytest.mark.system
DEMO = "/v1/streams/demo"
on_the_shared_link = pytest.mark.xdist_group("faults")


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    with Tap() as tap, link_up(folder, tap.config, env=PLUGIN) as (up, api):
        api.wait_for_stats(lambda stats: stats["locked"])
        yield up, api, tap, folder / "up.log"


@on_the_shared_link
@pytest.mark.parametrize(
    ("name", "estimator"),
    [("transmitter", "training"), ("emulator", "precoding"), ("worker", "code-aided"), ("receiver", "iterative-ml")],
)
def test_after_a_kill_it_locks_as_last_configured_and_every_frame_is_accounted_for(link, name, estimator):
    up, api, tap, log = link
    api.put(f"{DEMO}/estimator", json={"name": estimator}).raise_for_status()
    kill_and_wait_for_successor(up, api, name)
    at_ready = api.stats()
    stats = api.wait_for_stats(lambda now: now["locked"] and now["frames"] > at_ready["frames"] + 16)
    # By the link's own clock, which a busy machine cannot skew: it is paced at a million samples a second at most.
    assert stats["samples"] - at_ready["samples"] < 5e6
    assert stats["estimator"] == estimator
    with tap.shut():
        api.wait_for_stats(lambda now: accounted_for(now) == tap.passed["demo"])
    assert f"{name} ended with status -9" in log.read_text()


@on_the_shared_link
@pytest.mark.parametrize("name", ["raising", "not-a-number"])
def test_a_faulty_estimator_harms_no_other_stream_and_recovers(link, name):
    _, api, _, log = link
    before = api.wait_for_stats(lambda stats: stats["locked"])
    api.post("/v1/streams", json={"id": name, "estimator": name}).raise_for_status()
    stats = api.wait_for_stats(lambda stats: stats["frames"] > 6 and stats["locked"], name)
    assert (stats["faults"], stats["frames_lost"], stats["reacquisitions"]) == (2, 0, 1)
    after = api.stats()
    assert [after[key] for key in ("faults", "frames_lost", "reacquisitions")] == [
        before[key] for key in ("faults", "frames_lost", "reacquisitions")
    ]
    assert sum(f"stream {name}: restarting" in line for line in log.read_text().splitlines()) == 1
    api.delete(f"/v1/streams/{name}")


@pytest.mark.parametrize("name", ["emulator", "worker"])
@on_the_shared_link
def test_a_stopped_reader_holds_the_sender_back_and_memory_stays_flat(link, name):
    up, api, tap, _ = link
    api.post("/v1/streams", json={"id": name, "pace": 0}).raise_for_status()
    api.wait_for_frames(200, name)
    processes = family(up)
    watched = []
    before = {key: process.memory_info().rss for key, process in processes.items()}

    def has_stalled():
        watched.append(tap.passed[name])
        return len(watched) > 50 and watched[-50] == watched[-1]

    processes[name].suspend()
    try:
        wait_for(has_stalled)
        grown = sum(process.memory_info().rss - before[key] for key, process in processes.items())
    finally:
        processes[name].resume()
    # Each hop queues a few frames at both ends. Unchecked, the transmitter makes hundreds in that time.
    assert watched[-1] - watched[0] < 60
    assert grown < 60 * 640_000
    assert api.wait_for_frames(100, name)["frames_lost"] == 0
    api.delete(f"/v1/streams/{name}")


@on_the_shared_link
def test_frames_do_not_pass_through_the_control_plane(link):
    up, api, tap, _ = link
    lost = api.wait_for_frames(1)["frames_lost"]
    control_plane = family(up)["receiver"]
    api.post("/v1/streams", json={"id": "fast", "pace": 0}).raise_for_status()
    api.wait_for_frames(20, "fast")
    control_plane.suspend()
    try:
        passed = tap.passed["fast"]
        wait_for(lambda: tap.passed["fast"] > passed + 60)  # more than the queues hold
    finally:
        control_plane.resume()
    api.delete("/v1/streams/fast")
    assert api.wait_for_frames(5)["frames_lost"] == lost


@pytest.mark.parametrize("order", [("transmitter", "emulator", "receiver"), ("receiver", "transmitter", "emulator")])
def test_the_services_start_in_any_order(tmp_path, order):
    ports = {name: free_port() for name in (*order, "first hop", "second hop")}
    first, second = (f"tcp://127.0.0.1:{ports[hop]}" for hop in ("first hop", "second hop"))
    following = "--control-url", f"http://127.0.0.1:{ports['receiver']}", "--metrics-address"
    options = {
        "transmitter": ("--output", f"connect:{first}", *following, f"127.0.0.1:{ports['transmitter']}"),
        "emulator": (
            "--input",
            f"bind:{first}",
            "--output",
            f"connect:{second}",
            *following,
            f"127.0.0.1:{ports['emulator']}",
        ),
        "receiver": ("--input", f"bind:{second}", "--port", ports["receiver"]),
    }
    with contextlib.ExitStack() as stack:
        apis = {name: stack.enter_context(Api(ports[name])) for name in order}
        for name in order:
            stack.enter_context(running(name, *options[name], log=tmp_path / name))
            apis[name].wait_until_ready()
        assert apis["receiver"].wait_for_stats(lambda stats: stats["locked"])["frames_lost"] == 0


def test_sigterm_drains_and_flushes_and_a_named_state_file_outlasts_it(tmp_path):
    """This estimator holds a burst back, and this channel the last few samples."""
    sent = tmp_path / "sent"
    received = tmp_path / "received"
    state = tmp_path / "state.json"
    sent.write_bytes(np.random.default_rng(0).bytes(20_000_000))
    stream = f'id = "demo"\nwaveform = "anchored-2k"\nchannel.profile = "cost207-tu6"\npayload_input = "{sent}"'
    with Tap() as tap:
        config = f'{tap.config}[[streams]]\n{stream}\npayload_output = "{received}"'
        with link_up(tmp_path, config, "--state-file", state) as (up, api):
            api.patch(f"{DEMO}/channel", json={"snr_db": 31}).raise_for_status()
            api.wait_for_frames(5)
            up.send_signal(signal.SIGTERM)
            assert up.wait(20) == 0
        frames = tap.passed["demo"]
        assert (
            received.read_bytes()
            == sent.read_bytes()[: frames * burst_format(Waveform.parse("anchored-2k")).payload_bytes]
        )
        assert json.loads(state.read_text())["version"] == 1
        with link_up(tmp_path, config, "--state-file", state) as (_, api):
            assert api.get(DEMO).json()["channel"]["snr_db"] == 31
            assert api.stats()["frames"] >= frames


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_disk_gets_one_line_and_stops_nothing(tmp_path):
    (folder := tmp_path / "kept").mkdir()
    config = '[[streams]]\nid = "demo"\npayload_output = "/dev/full"'
    with link_up(tmp_path, config, "--state-file", folder / "state.json") as (_, api):
        wait_for(lambda: sum(api.metric("blindlink_output_errors_total")) > 5)
        assert (tmp_path / "up.log").read_text().count("cannot write /dev/full: No space left on device") == 1
        (folder / "state.json").unlink()
        (folder / "state.json").symlink_to("/dev/full")
        reply = api.patch(f"{DEMO}/channel", json={"snr_db": 3})
        assert (reply.status_code, "No space left on device" in reply.text) == (507, True)
        assert api.get(DEMO).json()["channel"]["snr_db"] == 25
        assert api.wait_for_frames(2)["locked"]
