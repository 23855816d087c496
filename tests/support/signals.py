"""Links in one process, for tests."""

from collections import defaultdict

import numpy as np

from blindlink import Channel, ChannelSettings, Receiver, Transmitter, Waveform
from ofdm_link.truth import Truth
from receiver.scoring.scorer import Scorer
from receiver.scoring.tally import Tally


def noise(shape, seed, power=1.0):
    generator = np.random.default_rng(seed)
    values = generator.standard_normal(shape) + 1j * generator.standard_normal(shape)
    return (values * np.sqrt(power / 2)).astype(np.complex64)


def link_frames(waveform, frame_count, **channel):
    """Yield (samples, first sample, truth)."""
    waveform = Waveform.parse(waveform)
    transmitter = Transmitter(waveform)
    emulator = Channel(ChannelSettings.parse(channel), waveform.sample_rate_hz)
    for index in range(frame_count):
        sent = transmitter.transmit()
        faded = emulator.process(sent.samples, last=index == frame_count - 1)
        yield faded.samples, faded.first_sample, Truth(sent.bursts, faded.channel)


def link_samples(waveform, frame_count, **channel):
    return np.concatenate([samples for samples, _, _ in link_frames(waveform, frame_count, **channel)], axis=1)


def score_frames(receiver, frames):
    scorer = Scorer(receiver)
    return [score for frame in frames for score in scorer.process(*frame)] + scorer.flush()


def totals(scores):
    summed = defaultdict(Tally)
    for score in scores:
        summed[score.estimator] += score.tally
    return summed


def run_link(waveform, estimators, frame_count, **channel):
    """Return each estimator's tally, and the bound's."""
    receiver = Receiver(waveform, estimators[0], antennas=channel.get("antennas", 1), shadows=estimators[1:])
    return totals(score_frames(receiver, link_frames(waveform, frame_count, **channel)))


def receive_all(receiver, samples, cuts=()):
    pieces = np.split(samples, sorted(cuts), axis=-1)
    return [reception for piece in pieces for reception in receiver.process(piece)] + receiver.flush()


def good_payloads(receptions):
    return [packet.payload for reception in receptions for packet in reception.packets if packet.crc_ok]


def tuned(name, **params):
    return {"name": name, "params": params}
