"""Estimators that hang, crash or lag, on real processes."""

import time

import pytest
import zmq

from tests.support.processes import PLUGIN, free_port, link_up, service, wait_for
from tests.support.signals import link_samples
from tests.support.tap import Tap, accounted_for

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("isolation")]


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    with Tap() as tap:
        config = f'{tap.config}receiver.hang_limit_s = 1.5\n[[streams]]\nid = "demo"'
        with link_up(tmp_path_factory.mktemp("isolation"), config, "--workers", 2, env=PLUGIN) as (up, api):
            api.wait_for_stats(lambda stats: stats["locked"])
            yield up, api, tap


@pytest.mark.parametrize(
    ("name", "cause", "reason"),
    [
        ("spinning", "hung", "it hung for 1.5 s"),
        ("stuck", "hung", "it hung for 1.5 s, in compiled code"),
        ("crashing", "crashed", "it ended its worker with status 3"),
    ],
)
def test_the_default_takes_over_and_the_other_stream_loses_nothing(link, name, cause, reason):
    _, api, tap = link
    before = api.stats()
    api.post("/v1/streams", json={"id": name, "estimator": name}).raise_for_status()
    stats = api.wait_for_stats(lambda now: now["locked"] and now["estimator"] == "finite-alphabet", name, 60)
    assert stats["replaced_estimator"] == {name: reason}
    assert api.metric("blindlink_estimator_replaced", stream=name, estimator=name, cause=cause) == [1]
    after = api.wait_for_frames(10)
    assert [after[key] for key in ("faults", "frames_lost", "reacquisitions")] == [
        before[key] for key in ("faults", "frames_lost", "reacquisitions")
    ]
    with tap.shut():
        api.wait_for_stats(lambda now: accounted_for(now) == tap.passed[name], name)
    api.put(f"/v1/streams/{name}/estimator", json={"name": "training"}).raise_for_status()
    assert api.wait_for_stats(lambda now: now["estimator"] == "training", name)["replaced_estimator"] == {}
    api.delete(f"/v1/streams/{name}")


def test_shadows_go_to_a_spare_worker_and_come_back_when_it_is_needed(link):
    up, api, _ = link
    spare = service(up, "receiver").children()[1]
    lost = api.stats()["frames_lost"]

    def shadow_bits():
        return sum(api.metric("blindlink_bit_decisions_total", stream="demo", estimator="training"))

    api.put("/v1/streams/demo/shadows", json=["training", "sleeping"]).raise_for_status()
    stats = api.wait_for_stats(lambda now: now["suspended_shadows"] and now["shadows"]["training"]["locked"])
    assert stats["suspended_shadows"] == {"sleeping": "it hung for 1.5 s"}
    assert api.metric("blindlink_shadow_suspended", estimator="sleeping", cause="hung") == [1]
    spare.suspend()
    try:
        api.wait_for_stats(lambda now: not now["shadows"]["training"]["locked"])
    finally:
        spare.resume()
    api.post("/v1/streams", json={"id": "second"}).raise_for_status()
    api.wait_for_frames(10, "second")
    bits = shadow_bits()
    wait_for(lambda: shadow_bits() > bits)
    assert api.stats()["frames_lost"] == lost
    assert api.put("/v1/streams/demo/shadows", json=["sleeping"]).json()["suspended_shadows"] == {}
    api.put("/v1/streams/demo/shadows", json=[]).raise_for_status()
    api.delete("/v1/streams/second")


def test_a_source_that_cannot_wait_loses_nothing_to_slow_or_hanging_shadows(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    config = f"""
        [[streams]]
        id = "demo"
        waveform = {{name = "hiperlan2", sample_rate_hz = 1e6}}
        samples_input = "gnuradio:connect:{address}?socket=pub"
        shadows = ["slow", "sleeping", "training"]
    """
    samples = link_samples("hiperlan2", 120, profile="none", snr_db=30)[0]
    with zmq.Context() as context, context.socket(zmq.XPUB) as radio:
        radio.bind(address)
        with link_up(tmp_path, config, env=PLUGIN) as (_, api):
            assert radio.poll(30_000)
            due_s = time.monotonic()
            for first in range(0, len(samples), 8192):
                due_s += 8192 / 1e6
                time.sleep(max(due_s - time.monotonic(), 0))  # the radio's own pace
                radio.send(samples[first : first + 8192].tobytes())
            stats = api.wait_for_stats(lambda now: now["samples"] == len(samples))
    assert (stats["frames_lost"], stats["faults"], stats["packets_bad"]) == (0, 0, 0)
    assert stats["suspended_shadows"].keys() >= {"slow", "sleeping"}
    assert "could not keep up" in stats["suspended_shadows"]["slow"]
