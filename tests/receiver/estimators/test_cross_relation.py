import dataclasses

import numpy as np
import pytest

from blindlink import Channel, ChannelSettings, Receiver, Transmitter, Waveform, cross_relation_bound
from receiver.estimators.cross_relation import CrossRelation, CrossRelationParams, reference
from receiver.filters.denoiser import steering
from tests.support.estimates import STILL, assert_follows, nmse_db
from tests.support.signals import link_samples, noise, receive_all, tuned


@pytest.mark.parametrize(("antennas", "window", "update_symbols"), [(2, 1, 1), (3, 30, 10)])
def test_the_fast_form_follows_the_reference(antennas, window, update_symbols):
    estimator = tuned("cross-relation", taps=3, window=window, update_symbols=update_symbols)
    channel = {"profile": "three-path", "snr_db": 15, "antennas": antennas}
    assert_follows(reference, {"name": "hiperlan2", "burst_symbols": 42}, estimator, 2, **channel)


@pytest.mark.parametrize(
    ("constellation", "profile", "antennas", "snr_db"),
    [("qpsk", "three-path", 2, 10), ("qpsk", "hiperlan2-a", 2, 10), ("16qam", "hiperlan2-a", 3, 18)],
)
def test_the_search_for_order_and_common_factor_follows_the_reference(constellation, profile, antennas, snr_db):
    """One window, since the fast form does not search the later ones. Its weighted fit has a ridge of 1e-5."""
    waveform = {"name": "hiperlan2", "burst_symbols": 42, "constellation": constellation}
    assert_follows(reference, waveform, "cross-relation", 1, 1e-3, profile=profile, snr_db=snr_db, antennas=antennas)


@pytest.mark.parametrize("profile", ["hiperlan2-a", "hiperlan2-b"])
def test_cross_relation_from_ten_symbols_between_samples(profile):
    waveform = {"name": "hiperlan2", "constellation": "16qam", "burst_symbols": 12, "gap_samples": 40_000}
    errors_db = [nmse_db(waveform, "cross-relation", profile=profile, antennas=2, seed=seed) for seed in range(15)]
    assert np.median(errors_db) < -15


def first_burst(waveform, **channel):
    return receive_all(
        Receiver(waveform, "training", antennas=channel["antennas"]), link_samples(waveform, 1, **channel)
    )[0].burst


@pytest.mark.parametrize("taps", [1, 3, 6])
@pytest.mark.parametrize("antennas", [2, 4])
def test_cross_relation_chooses_the_order_and_ignores_the_training(taps, antennas):
    waveform = Waveform.parse({"name": "hiperlan2", "burst_symbols": 22})
    burst = first_burst(
        waveform, taps=[{"delay_samples": n} for n in range(taps)], antennas=antennas, snr_db=30, **STILL
    )
    spoiled = dataclasses.replace(burst, received=np.concatenate([noise((2, antennas, 52), 0), burst.received[2:]]))
    first, second = (CrossRelation(waveform, antennas, CrossRelationParams()) for _ in range(2))
    np.testing.assert_array_equal(first.process(burst).channel, second.process(spoiled).channel)
    assert first.taps == taps


def test_the_bound_equals_the_inverse_of_wangs_information_matrix():
    taps = noise((2, 3), 1).astype(complex)
    cells = noise(13, 2)
    paths = steering(np.arange(13), 16, np.arange(3))
    q = cells[:, None] * paths
    h1, h2 = (np.diag(row) for row in taps @ paths.T)
    zero = np.zeros((13, 3))
    jacobian = np.block([[q, zero, h1], [zero, q, h2]])
    expected = 0.1 * np.linalg.inv((jacobian.conj().T @ jacobian)[1:, 1:]).diagonal().real[:5]
    np.testing.assert_allclose(cross_relation_bound(taps, paths, cells[None], 0.1).ravel()[1:], expected, rtol=1e-5)


def test_the_order_grows_when_a_flat_channel_gains_paths():
    waveform = Waveform.parse("hiperlan2")
    flat = ChannelSettings(taps=np.array([[1.0], [0.7j]]), snr_db=30)
    transmitter = Transmitter(waveform)
    channel = Channel(flat, waveform.sample_rate_hz)
    receiver = Receiver(waveform, "cross-relation", antennas=2)
    for burst in range(6):
        if burst == 2:
            channel.configure(ChannelSettings(taps=np.array([[1, 0.6j, -0.4], [0.3, -0.8, 0.7j]]), snr_db=30))
        (reception,) = receiver.process(channel.process(transmitter.transmit(1).samples).samples)
    assert all(packet.crc_ok for packet in reception.packets)
