"""The public API, as a careless user would call it."""

import io
import pickle

import numpy as np
import pydantic
import pytest

from blindlink import (
    Channel,
    ChannelSettings,
    Estimate,
    Estimator,
    InputError,
    Receiver,
    Settings,
    Transmitter,
    Waveform,
    cross_relation_bound,
    ebn0_to_snr_db,
)
from tests.support.signals import good_payloads, noise, receive_all

PLAIN = ChannelSettings(profile="none", snr_db=None)
WAVEFORM = Waveform.parse("hiperlan2")
TAPS, PATHS, CELLS = noise((2, 3), 1), noise((8, 3), 2), noise((5, 8), 3)


class Params(Settings):
    width: int = pydantic.Field(3, ge=1, le=51)


class Bare(Estimator):
    name = "bare"
    params_model = Params

    def process(self, burst):
        return burst.received


CALLS = {
    "snr_db: .*number.*'loud'": lambda: ChannelSettings(snr_db="loud"),
    "snr_db: .*finite": lambda: ChannelSettings(snr_db=np.nan),
    "did you mean 'snr_db'": lambda: ChannelSettings(snr=3),
    "by keyword": lambda: ChannelSettings("flat"),
    "taps.1.power_db: must be -100 to 100": lambda: ChannelSettings(taps=[{}, {"power_db": 500}]),
    "taps: must be a list": lambda: ChannelSettings(taps="flat"),
    "snr_db: .*replace": lambda: setattr(PLAIN, "snr_db", 3),
    "changes must be a dict": lambda: PLAIN.patched("flat"),
    "name: Field required": Waveform,
    "pilots.0.power": lambda: Waveform(name="hiperlan2", pilots=[{"power": 0}]),
    "fft_size: .*integer": lambda: WAVEFORM.replace(fft_size=64.5),
    "instance of Waveform": lambda: Transmitter(None),
    "width: must be 1 to 51": lambda: Params(width=0),
    "payload must be bytes": lambda: Transmitter(WAVEFORM, "hello"),
    "text file": lambda: Transmitter(WAVEFORM, io.StringIO("hello")),
    "not open for reading": lambda: Transmitter(WAVEFORM, io.RawIOBase()).transmit(),
    "burst_count .* not -1": lambda: Transmitter(WAVEFORM).transmit(-1),
    "burst_count .* not '2'": lambda: Transmitter(WAVEFORM).transmit("2"),
    "instance of ChannelSettings": lambda: Channel(None, 20e6),
    "ChannelSettings, not 'flat'": lambda: Channel(PLAIN, 20e6).configure("flat"),
    "sample_rate_hz .* not 0": lambda: Channel(PLAIN, 0),
    "sample_rate_hz .* not nan": lambda: Channel(PLAIN, np.nan),
    "sample_rate_hz .* not '20e6'": lambda: Channel(PLAIN, "20e6"),
    "sample_rate_hz .* not Waveform": lambda: Channel(PLAIN, WAVEFORM),
    "signal_power .* not -1": lambda: Channel(PLAIN, 20e6, signal_power=-1),
    'signal_power .*"measure"': lambda: Channel(PLAIN, 20e6, signal_power="auto"),
    "stream must be text": lambda: Channel(PLAIN, 20e6, stream=3),
    "one antenna's samples, not 2": lambda: Channel(PLAIN, 20e6).process(np.ones((2, 9))),
    "last must be": lambda: Channel(PLAIN, 20e6).process([1], last="no"),
    "first_sample .* not 0.5": lambda: Channel(PLAIN, 20e6).process([1], 0.5),
    "first_sample .* not '0'": lambda: Receiver(WAVEFORM).process([1], "0"),
    "antennas .* not 0": lambda: Receiver(WAVEFORM, antennas=0),
    "antennas .* not 'two'": lambda: Receiver(WAVEFORM, antennas="two"),
    "antennas .* not 1.5": lambda: Bare(WAVEFORM, 1.5, Params()),
    "unknown sync 'None'": lambda: Receiver(WAVEFORM, sync=None),
    r"the axes are \[antenna, sample\]": lambda: Receiver(WAVEFORM, antennas=2).process(np.ones((9, 2))),
    "an estimator is a name.* not 3": lambda: Receiver(WAVEFORM, shadows=3),
    r"an estimator is a name.* not \['training'\]": lambda: Receiver(WAVEFORM, ["training"]),
    "subclass of blindlink.Estimator": lambda: Receiver(WAVEFORM).switch(dict),
    "must define process": lambda: Receiver(WAVEFORM, Estimator),
    "not an instance": lambda: Receiver(WAVEFORM, Bare(WAVEFORM, 1, Params())),
    "did you mean 'params'": lambda: Receiver(WAVEFORM, {"name": Bare, "param": {}}),
    "bare: .*dictionary": lambda: Receiver(WAVEFORM, {"name": Bare, "params": 3}),
    "bare gave a ndarray": lambda: Receiver(WAVEFORM, Bare).process(Transmitter(WAVEFORM).transmit().samples),
    "channel must be an array of numbers": lambda: Estimate(None),
    "delay_symbols .* not -1": lambda: Estimate(CELLS, -1),
    "decisions must be": lambda: Estimate(CELLS, 0, None),
    "ebn0_db .* not text": lambda: ebn0_to_snr_db("10", WAVEFORM),
    "ebn0_db .* not nan": lambda: ebn0_to_snr_db(np.nan, WAVEFORM),
    "unknown waveform": lambda: ebn0_to_snr_db(10, "hyperlan"),
    r"taps must be \[antenna, tap\]": lambda: cross_relation_bound(TAPS[0], PATHS, CELLS, 1),
    "2 or more antennas": lambda: cross_relation_bound(TAPS[:1], PATHS, CELLS, 1),
    "paths has the shape": lambda: cross_relation_bound(TAPS, PATHS.T, CELLS, 1),
    "noise_power": lambda: cross_relation_bound(TAPS, PATHS, CELLS, 0),
    "do not identify": lambda: cross_relation_bound(TAPS, PATHS, 0 * CELLS, 1),
}


@pytest.mark.parametrize("cause", CALLS)
def test_the_cause_is_named(cause):
    with pytest.raises(InputError, match=cause):
        CALLS[cause]()


@pytest.mark.parametrize("make", [lambda: Channel(PLAIN, 20e6), lambda: Receiver(WAVEFORM)])
@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ("hello", "not text"),
        (["1", "2"], "not text"),
        (b"12", "not b'12'"),
        (None, "not None"),
        ([1, None], "array of numbers"),
        ([[1, 2], [3]], "equal length"),
        (np.ones((2, 2, 2)), "shape"),
        (Transmitter(WAVEFORM).transmit(), "give its .samples"),
    ],
)
def test_bad_samples_are_refused(make, samples, cause):
    with pytest.raises(InputError, match=cause):
        make().process(samples)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "not finite"), (1e30, "beyond")])
def test_a_wild_sample_is_silence_and_costs_no_packet(value, cause):
    samples = Transmitter(WAVEFORM, b"hello").transmit().samples
    samples[0, 3] = value  # in the first guard
    with pytest.warns(UserWarning, match=rf"samples\[0, 3\] is .* {cause}"):
        assert b"".join(good_payloads(receive_all(Receiver(WAVEFORM), samples))) == b"hello"


def test_what_numpy_hands_back_is_taken_as_meant():
    samples = Transmitter(WAVEFORM).transmit().samples[0]
    channel = Channel(PLAIN, 20e6, signal_power=np.vdot(samples, samples) / len(samples))
    assert channel.signal_power == pytest.approx(1, abs=0.05)
    assert channel.process(samples[None, :, None], last=None).samples.shape == (1, len(samples))


def test_a_refused_call_loses_nothing():
    samples = Transmitter(WAVEFORM, b"hello").transmit().samples
    receiver = Receiver(WAVEFORM)
    receiver.process(samples[:, :999])
    with pytest.raises(InputError):
        receiver.process("text", first_sample=5)
    with pytest.raises(InputError):
        receiver.switch("training", "magic")
    assert b"".join(good_payloads(receive_all(receiver, samples[:, 999:]))) == b"hello"


def test_a_constructor_raises_pydantics_error_too():
    with pytest.raises(pydantic.ValidationError) as caught:
        ChannelSettings(taps=[{"rice_k": "much"}], antennas=9)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, InputError)
        assert [(each["loc"], each["type"]) for each in error.errors()] == [
            (("taps", 0, "rice_k"), "float_parsing"),
            (("antennas",), "value_error"),
        ]
        assert str(error).endswith("antennas: must be 1 to 8, not 9")


def test_what_can_only_mean_one_thing_is_accepted():
    receiver = Receiver(WAVEFORM, {"name": Bare, "params": {"width": np.int64(5)}}, antennas=2.0, shadows="training")
    assert [recipe.name for recipe in receiver.recipes] == ["bare", "training"]
    assert Receiver(WAVEFORM, {"name": "training", "params": {"taps": np.int64(5)}}).recipes[0].params.taps == 5
    np.testing.assert_allclose(Channel(dict(PLAIN), 20_000_000).process([1, 2j]).samples, [[1, 2j]])
    assert ebn0_to_snr_db([0, 3], "hiperlan2") == pytest.approx(np.array([0, 3]) + 10 * np.log10(96 * 498 / 500 / 64))
    wide = Waveform(name="wide", fft_size=np.int64(2048), burst_symbols=4, carriers=np.r_[-700:0, 1:701])
    assert wide.carriers == "-700:-1,1:700"
