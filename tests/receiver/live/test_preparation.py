"""A change waits for its kernels while the stream goes on, and then needs no other."""

import sys

import pytest

from blindlink.simulation.trial import Trial, play
from ofdm_link.processes.compiling import Compiler
from ofdm_link.settings.config import Config
from ofdm_link.settings.stream import EstimatorChoice, StreamSettings
from ofdm_phy.jit.kernels import KERNELS
from ofdm_phy.standards.registry import presets
from receiver.control import rules
from receiver.control.link import Link
from receiver.estimators.registry import estimators, resolve
from receiver.live.pool import Pool
from receiver.live.preparation import kernels_for

CASES = [(kind.home_waveform, name) for name, kind in estimators().items()] + [(name, None) for name in presets()]


@pytest.mark.parametrize(("waveform", "estimator"), CASES)
def test_a_stream_calls_no_kernel_but_those_prepared_for_it(waveform, estimator):
    stream = StreamSettings.parse({"id": "s", "waveform": waveform, "estimator": estimator, "sync": "blind"})
    recipe = resolve(stream.estimator, stream.waveform)
    channel = stream.channel.replace(antennas=recipe.kind.min_antennas, snr_db=8, carrier_offset_hz=500)
    by_code = {id(call.__code__): kernel for call, kernel in KERNELS.items() if "emulator" not in kernel.symbol}
    called = set()
    sys.setprofile(lambda frame, *_: id(frame.f_code) in by_code and called.add(by_code[id(frame.f_code)]))
    try:
        play(Trial(stream.waveform, (recipe,), channel, bursts=4, sync="blind"), 0)
    finally:
        sys.setprofile(None)
    ours = {kernel.symbol for kernel in called if "emulator" not in kernel.symbol}
    assert len(ours) > 5
    assert ours <= {kernel.symbol for kernel in kernels_for(stream, stream.estimator)}


@pytest.fixture
def slow(monkeypatch):
    """Return a link whose `precoding` is not compiled yet, and a function that finishes it."""
    held = {kernel for kernel in KERNELS.values() if ".precoding." in kernel.symbol}
    monkeypatch.setattr(Compiler, "missing", lambda _, kernels: [each for each in kernels if each in held])
    monkeypatch.setattr(Compiler, "_put_first", lambda *_: None)
    config = Config.parse({"streams": [{"id": "demo"}]})
    pool = Pool(config.receiver)

    def finish():
        held.clear()
        pool.preparation.on_progress()

    return Link(config, pool), finish


def test_a_switch_is_accepted_at_once_and_takes_over_when_its_kernels_are_done(slow):
    link, finish = slow
    link.change("demo", lambda stream: rules.with_estimator(stream, EstimatorChoice(name="precoding"), None))
    link.change("demo", lambda stream: rules.with_channel(stream, {"snr_db": 7}))
    assert link.get("demo").estimator.name == "precoding"
    assert link.pending("demo").endswith("for precoding on precoded")
    (running,) = link.plan.streams
    assert (running.estimator.name, running.waveform.name, running.channel.snr_db) == (
        "finite-alphabet",
        "hiperlan2",
        7,
    )
    revision = link.plan.revision
    finish()
    assert link.plan.streams == (link.get("demo"),)
    assert link.plan.revision != revision
    assert link.pending("demo") is None


def test_a_shadow_joins_when_it_is_done_and_holds_up_no_other(slow):
    link, finish = slow
    shadows = (EstimatorChoice(name="precoding"), EstimatorChoice(name="training"))
    link.change("demo", lambda stream: rules.with_shadows(stream, shadows))
    assert link.plan.streams[0].shadows == shadows[1:]
    finish()
    assert link.plan.streams[0].shadows == shadows


def test_a_new_stream_is_not_sent_until_it_can_be_received(slow):
    link, finish = slow
    link.add(StreamSettings.parse({"id": "new", "waveform": "precoded"}))
    assert [stream.id for stream in link.plan.streams] == ["demo"]
    finish()
    assert [stream.id for stream in link.plan.streams] == ["demo", "new"]
