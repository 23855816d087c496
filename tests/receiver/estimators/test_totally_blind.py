import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from receiver.estimators.totally_blind import block_search, reference
from receiver.filters.reference import nearest_points
from receiver.scoring.tally import decibels
from tests.support.estimates import assert_close, assert_follows
from tests.support.signals import noise, run_link, tuned


@pytest.mark.parametrize(
    ("fields", "params", "antennas"),
    [
        ({}, {}, 1),
        ({}, {"iterations": 1}, 1),
        ({"mixed_psk": 5}, {"decoder": "viterbi", "smooth": False, "iterations": 2}, 2),
        ({"gap_samples": 3000, "burst_symbols": 14, "training_symbols": 1}, {"block_carriers": 7}, 1),
    ],
    ids=["defaults", "one iteration", "5-PSK by Viterbi", "a burst, there and back"],
)
def test_the_fast_form_follows_the_reference(fields, params, antennas):
    waveform = {"name": "mixed-psk", "carriers": "-80:-2,1:81", "word_symbols": 1, "burst_symbols": 7, **fields}
    channel = {"profile": "cost207-tu", "doppler_hz": 193, "snr_db": 0, "antennas": antennas}
    assert_follows(
        reference, waveform, tuned("totally-blind", **params), 1 if "gap_samples" in fields else 2, **channel
    )


@pytest.mark.parametrize("order", [3, 5])
def test_the_block_search_follows_the_reference_from_any_start(order):
    waveform = Waveform.parse({"name": "mixed-psk", "mixed_psk": order, "carriers": "-30:-2,1:24", "burst_symbols": 16})
    alphabet = burst_format(waveform).layout.alphabet[0]
    blocks = block_search.blocks_of(waveform, 10, 96)
    received = noise((2, 53), 0)
    prior = nearest_points(noise(53, 1), alphabet)
    (found,) = block_search.search_blocks(received, alphabet, prior, blocks, 0.01)
    for columns in (column[column >= 0] for column in blocks.columns.T if column[0] >= 0):
        apart = np.subtract.outer(columns, columns)
        correlation = np.sinc(apart * 96 / 2048) * np.exp(0.02j * np.pi * apart)
        assert_close(
            found[columns],
            reference.search_block(received[:, columns], alphabet[columns], prior[columns], correlation, order),
        )


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize("decoder", ["map", "viterbi"])
def test_totally_blind_decodes_a_burst_from_its_first_symbol(order, decoder):
    waveform = {"name": "mixed-psk", "mixed_psk": order, "burst_symbols": 14, "gap_samples": 5000}
    tally = run_link(
        waveform, [tuned("totally-blind", decoder=decoder)], 3, profile="cost207-bu", doppler_hz=193, snr_db=13
    )
    assert tally["totally-blind"].packets_bad == 0
    assert decibels(tally["totally-blind"].nmse) < -20
