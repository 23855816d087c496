"""Why a recording gave no packet. The usual mistakes are each tried on a short stretch of it."""

import contextlib
import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.fft

from blindlink.offline import Decoding
from ofdm_link.recordings import open_recording
from ofdm_link.recordings.recording import BLOCK_SAMPLES
from ofdm_phy.arrays import Complex2, squared
from ofdm_phy.models import InputError
from ofdm_phy.standards.registry import presets
from ofdm_phy.waveform import Waveform
from receiver.scoring.tally import Tally

_TRIAL_BLOCKS = 4
_USUAL_RATES_HZ = (
    5e6,
    8e6,
    10e6,
    12.5e6,
    16e6,
    20e6,
    25e6,
    30e6,
    30.72e6,
    32e6,
    40e6,
    50e6,
    56e6,
    61.44e6,
    80e6,
    100e6,
)


def likely_cause(decoding: Decoding, total: Tally, counts: Counter[str]) -> str:
    stretch = [] if decoding.recording.is_live else _stretch(decoding)
    if not (stretch or decoding.recording.is_live):
        return "the recording is silent"
    for mode, title in decoding.waveform.standard.unsupported_modes.items():
        if counts[mode]:
            return f"the signal is {title}, which blindlink does not receive"
    with contextlib.suppress(InputError):
        if (carried := decoding.recording.metadata.waveform()) and (fields := _differences(carried, decoding.waveform)):
            return f"the recording says that its waveform has {fields}; leave out --waveform and --set"
    if total.convincing_bursts and total.snr_db is not None:
        return (
            f"the signal was found, at an SNR of {total.snr_db:.0f} dB, but every packet has errors; "
            "it is too weak, or its code or packet size differs from the waveform's"
        )
    for advice, trial in _trials(decoding, stretch) if stretch else ():
        try:
            receptions = trial.receptions(trial.new_receiver(), _stretch(trial))
            if any(packet.crc_ok for reception in receptions for packet in reception.packets):
                return advice
        except InputError:
            continue
    for name, cause in decoding.waveform.standard.failure_causes.items():
        if counts[name] and not total.bursts:
            return cause
    return (
        f"there is power, but nothing in it locks as {decoding.waveform.name} at {decoding.sample_rate_hz:g} samples a "
        "second; check the waveform, --sample-rate, --format, --shift-hz and --mirror, or the signal is too weak"
    )


def _differences(carried: Waveform, used: Waveform) -> str:
    """Name what differs in the signal. What a receiver finds for itself, or only assumes, does not count."""
    if carried.name != used.name and carried.name in presets():
        return f"the name {carried.name}, as in --waveform {carried.name}"
    own = {name: getattr(carried, name) for name in ("framing", *carried.standard.told_fields)}
    return ", ".join(f"{name} = {value!s:.40}" for name, value in own.items() if value != getattr(used, name))


def _stretch(decoding: Decoding) -> list[Complex2]:
    sounding = itertools.dropwhile(lambda block: not block.any(), decoding.recording.blocks())
    stretch = list(itertools.islice(sounding, _TRIAL_BLOCKS))
    upsampling = decoding.waveform.sample_rate_hz / decoding.sample_rate_hz
    if upsampling <= _TRIAL_BLOCKS or not stretch:
        return stretch
    # A slow recording would grow so long that each trial took minutes.
    onset = int(stretch[0].any(axis=0).argmax())
    return [stretch[0][:, onset : onset + int(_TRIAL_BLOCKS * BLOCK_SAMPLES / upsampling)]]


def _trials(decoding: Decoding, stretch: list[Complex2]) -> Iterator[tuple[str, Decoding]]:
    replace = dataclasses.replace
    recording = decoding.recording
    fix = "leave out" if decoding.mirror else "add"
    yield f"the spectrum is mirrored; {fix} --mirror", replace(decoding, mirror=not decoding.mirror)
    for clock_hz, title in decoding.waveform.standard.clocks_hz.items() if recording.sample_rate_hz else ():
        trial = replace(decoding, waveform=decoding.waveform.replace(sample_rate_hz=clock_hz))
        if clock_hz != decoding.waveform.sample_rate_hz:
            yield f"it is {title}; try --set sample_rate_hz={clock_hz:g}", trial
    for rate_hz in _plausible_rates_hz(stretch[0], decoding.waveform):
        yield f"the sample rate is wrong; try --sample-rate {rate_hz:g}", replace(decoding, sample_rate_hz=rate_hz)
    for datatype in ("cf32", "ci16", "ci8", "cu8", "ci16_be") if recording.datatype else ():
        try:
            retyped = open_recording(Path(recording.path), datatype)
        except InputError:
            continue
        yield f"the sample format is wrong; try --format {datatype}", replace(decoding, recording=retyped)
    for waveform in map(Waveform.parse, presets()):
        rate_hz = recording.sample_rate_hz or waveform.sample_rate_hz
        trial = replace(decoding, waveform=waveform, estimator=None, sample_rate_hz=rate_hz)
        if waveform != decoding.waveform:
            yield f"it is another waveform; try --waveform {waveform.name}", trial


def _plausible_rates_hz(samples: Complex2, waveform: Waveform) -> list[float]:
    """A cyclic prefix makes the signal resemble itself one FFT length later, and that length gives the rate."""
    size = waveform.fft_size
    signal = samples[0].astype(np.complex128)
    spectrum = scipy.fft.fft(signal - signal.mean(), scipy.fft.next_fast_len(len(signal) + 6 * size))
    likeness = np.abs(scipy.fft.ifft(squared(spectrum))[size // 2 : 6 * size])
    lags = size // 2 + np.argsort(likeness)[:-4:-1]
    rates_hz = (*_USUAL_RATES_HZ, waveform.sample_rate_hz, 2 * waveform.sample_rate_hz)
    return [rate for rate in dict.fromkeys(rates_hz) if (abs(lags - rate / waveform.sample_rate_hz * size) < 1).any()]
