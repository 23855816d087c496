import contextlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blindlink import InputError, Receiver, Transmitter, Waveform
from ofdm_phy import ranges
from ofdm_phy.formats import burst_format, ebn0_to_snr_db
from ofdm_phy.standards.registry import presets
from tests.support.signals import good_payloads, receive_all

VARIANTS = [
    *({"constellation": name} for name in ("bpsk", "8psk", "16qam", "64qam")),
    *({"code": rate, "constellation": "16qam"} for rate in ("1/2", "2/3", "3/4", "5/6", "7/8")),
    {"guard": "zeros"},
    {"gap_samples": 100, "burst_symbols": 30},
    {
        "code": "1/2",
        "loading": [
            {"carriers": "1:13", "constellation": "64qam", "power": 2},
            {"symbols": "5::7", "constellation": "bpsk"},
        ],
    },
    {"name": "precoded", "constellation": "16qam", "code": "3/4"},
    {"name": "precoded", "pilots": [{"carriers": 9}]},
    {
        "name": "own",
        "fft_size": 75,
        "guard_samples": 9,
        "carriers": "-30:30",
        "burst_symbols": 21,
        "training_symbols": 1,
    },
]


@pytest.mark.parametrize("fields", VARIANTS, ids=str)
def test_bytes_come_back(fields):
    waveform = Waveform.parse({"name": "hiperlan2", **fields})
    payload = np.random.default_rng(0).bytes(20_000)
    samples = np.concatenate(
        [sent.samples for sent in Transmitter(waveform, io.BytesIO(payload)).transmit_all()], axis=1
    )
    assert b"".join(good_payloads(receive_all(Receiver(waveform), samples))) == payload


@pytest.mark.parametrize("name", presets())
def test_presets_have_unit_power_even_for_a_file_of_zeros(name):
    samples = Transmitter(name, io.BytesIO(bytes(100_000))).transmit().samples[0]
    form = burst_format(Waveform.parse(name))
    bodies = samples[form.body_starts[:, None] + np.arange(form.waveform.fft_size)]
    assert np.mean(np.abs(bodies) ** 2) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("name", presets())
def test_a_waveform_survives_its_own_description(name):
    waveform = Waveform.parse(name)
    assert Waveform.parse(waveform.model_dump(mode="json")) == waveform


def test_precoder_is_equation_one():
    layout = burst_format(Waveform.parse({"name": "precoded", "pilots": []})).layout[:3]
    data = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 64))).astype(np.complex64)
    expected = (data + (-1.0) ** np.arange(-32, 32) * 0.6j * data[:, [32]]) / np.sqrt(1.36)
    np.testing.assert_allclose(layout.transmit(data), expected, atol=1e-6)


def test_eb_counts_pilots_and_training_but_not_the_guard():
    bits_per_sample = 2 * 48 * 498 / (500 * 64)
    assert ebn0_to_snr_db(10, Waveform.parse("hiperlan2")) == pytest.approx(10 + 10 * np.log10(bits_per_sample))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"name": "hiperlan"}, "did you mean 'hiperlan2'"),
        ({"constelation": "qpsk"}, "did you mean 'constellation'"),
        ({"constellation": "32qam"}, "'64qam'"),
        ({"fft_size": 65536}, "32768"),
        ({"guard_samples": 65}, "must not exceed fft_size"),
        ({"carriers": "-40:3"}, "within -32 to 31"),
        ({"pilots": [{"carriers": 30}]}, "no active carrier"),
        ({"precoder_amplitude": 0.5}, "not an active carrier"),
        ({"burst_symbols": 16384}, "limit of 1048576 samples"),
        ({"name": "wifi", "fft_size": 128}, "802.11a fixes fft_size"),
        ({"name": "wifi", "constellation": "8psk"}, "no rate with 8psk"),
        ({"pilots": [{}]}, "too short to carry data"),
    ],
)
def test_refusals_name_the_cause(fields, message):
    with pytest.raises(InputError, match=message):
        burst_format(Waveform.parse({"name": "hiperlan2", **fields}))


def test_ranges_include_both_ends():
    assert ranges.expand("-3:-2, 5, 6::2", -8, 10, "x").tolist() == [-3, -2, 5, 6, 8, 10]


@given(st.text("0123456789:,- x", max_size=14))
def test_any_text_is_a_range_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        members = ranges.expand(text, -32, 31, "carriers")
        assert -32 <= members[0] <= members[-1] <= 31


@pytest.mark.parametrize("name", ["dvbt-8k", "wifi-p"])
def test_a_users_own_waveform_takes_nothing_from_a_later_preset_of_its_name(name):
    own = {"fft_size": 128, "guard_samples": 16}
    assert Waveform.parse({"name": name, **own}) == Waveform.parse({"name": "mine", **own}).replace(name=name)
    preset = Waveform.parse(name)
    assert Waveform.parse(preset.model_dump()) == preset
