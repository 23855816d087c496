"""`bench`: how many samples each part of the link handles in one second of one core."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.fft
from rich import box
from rich.table import Table

from channel_emulator.core import Channel
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.settings.stream import Sync
from ofdm_link.truth import SentBurst
from ofdm_phy.arrays import Bits, Complex2
from ofdm_phy.codes.convolutional import RATE_HALF, TAIL_BITS, encode
from ofdm_phy.codes.decoders import decode_soft_bits
from ofdm_phy.formats import burst_format
from ofdm_phy.models import unknown
from ofdm_phy.waveform import Waveform
from receiver.core import Receiver
from receiver.scoring.scorer import count_bit_errors
from transmitter.core import Transmitter

MAX_BER = 0.05
"""Above this a receiver was not receiving, and its speed means nothing."""
NOT_RECEIVERS = ("viterbi", "emulator", "transmitter")

_ROUNDS = 5
_WARM_UP_SAMPLES = 2**20
_VITERBI_EBN0_DB = 5.0
_MOBILE = {"profile": "cost207-tu", "doppler_hz": 193}
_STILL = {"profile": "cost207-tu6", "doppler_hz": 0, "snr_db": 30}
_BROADCAST = {"constellation": "64qam", "code": "2/3"}


@dataclass(frozen=True)
class Case:
    name: str
    waveform: str
    channel: Mapping[str, Any] = field(default_factory=dict)
    """What differs from the default link's channel."""
    sync: Sync = "frames"
    fields: Mapping[str, Any] = field(default_factory=dict)
    note: str = ""
    """Tells it from a case that is otherwise named alike."""

    def settings(self) -> tuple[Waveform, ChannelSettings]:
        return Waveform.parse({"name": self.waveform, **self.fields}), ChannelSettings.parse(self.channel)


CASES = (
    Case("precoding", "precoded"),
    Case("finite-alphabet", "hiperlan2"),
    Case("iterative-ml", "sparse-pilots"),
    Case("training", "hiperlan2"),
    Case("decision-directed", "hiperlan2"),
    Case("subspace", "hiperlan2"),
    Case("cross-relation", "hiperlan2", {"antennas": 2}),
    Case("totally-blind", "mixed-psk", _MOBILE, "blind"),
    Case("code-aided", "anchored-2k", _MOBILE, "blind"),
    Case("code-aided", "anchored-64"),
    Case("code-aided", "wifi", {"profile": "none"}, "blind", {"constellation": "16qam"}),
    Case("pilot-wiener", "dvbt", _MOBILE, "blind"),
    Case("viterbi", "anchored-2k"),
    Case("emulator", "hiperlan2", {"profile": "hiperlan2-b"}),
    Case("transmitter", "hiperlan2"),
    Case("precoding", "precoded", sync="blind"),
    Case("finite-alphabet", "hiperlan2", sync="blind"),
    Case("iterative-ml", "sparse-pilots", sync="blind"),
    Case("training", "hiperlan2", sync="blind"),
    Case("code-aided", "wifi-p", {"profile": "none"}, "blind"),
    Case("code-aided", "wifi-n", {"profile": "none"}, "blind", {"constellation": "16qam"}),
    Case("code-aided", "dvbt", _MOBILE, "blind"),
    Case("code-aided", "dab", {**_STILL, "doppler_hz": 20, "snr_db": 20}, "blind"),
    Case("code-aided", "dab", {**_STILL, "doppler_hz": 20, "snr_db": 6}, "blind", note="at its threshold"),
    Case("differential", "dab", {**_STILL, "doppler_hz": 20, "snr_db": 20}, "blind"),
    Case("code-aided", "dvbt-8k", _STILL, "blind", _BROADCAST),
    Case("code-aided", "dvbt-8k", {**_STILL, "doppler_hz": 100}, "blind", _BROADCAST, "cancelling"),
)


@dataclass(frozen=True)
class Result:
    name: str
    waveform: str
    megasamples_per_cpu_second: float
    """For each antenna. For `viterbi`, millions of decoded bits."""
    realtime_factor: float
    fft_floor_share: float | None
    """Of the rate at which scipy transforms samples, and does nothing else."""
    ber: float | None
    sync: Sync | None
    """With "blind" the receiver also synchronises, and with "frames" it is given its timing. None for other work."""
    note: str = ""


class _Clock:
    """Sums CPU time over calls, in rounds. The median round passes over a moment's interference."""

    def __init__(self, seconds: float) -> None:
        self._round_s = seconds / _ROUNDS
        self._rates = list[float]()
        self._warming = _WARM_UP_SAMPLES
        self._count = 0
        self._spent_s = 0.0

    @property
    def is_warm(self) -> bool:
        return self._warming <= 0

    @property
    def is_running(self) -> bool:
        return len(self._rates) < _ROUNDS

    @property
    def millions_a_second(self) -> float:
        return statistics.median(self._rates) / 1e6

    def time(self, count: int, work: Callable[..., Any], *arguments: Any) -> Any:
        started_s = time.process_time()
        result = work(*arguments)
        spent_s = time.process_time() - started_s
        if not self.is_warm:
            self._warming -= count
            return result
        self._count = self._count + count
        self._spent_s = self._spent_s + spent_s
        if self._spent_s >= self._round_s:
            self._rates.append(self._count / self._spent_s)
            self._count = 0
            self._spent_s = 0.0
        return result


def frames_of(case: Case) -> Iterator[tuple[Complex2, list[SentBurst]]]:
    waveform, settings = case.settings()
    transmitter = Transmitter(waveform)
    channel = Channel(settings, waveform.sample_rate_hz)
    while True:
        sent = transmitter.transmit()
        yield channel.process(sent.samples).samples, sent.bursts


def _time_receiver(case: Case, waveform: Waveform, settings: ChannelSettings, clock: _Clock) -> float:
    receiver = Receiver(waveform, case.name, antennas=settings.antennas, sync=case.sync)
    period = burst_format(waveform).sample_count
    awaited = dict[int, bytes]()
    bits = 0
    errors = 0
    pushing = 1 + burst_format(waveform).run_on_bursts  # frames that only push the timed ones through
    for samples, bursts in frames_of(case):
        is_timed = clock.is_running
        if clock.is_warm and is_timed:
            awaited |= {burst.first_sample // period: burst.data for burst in bursts}
            bits += 8 * sum(len(burst.data) for burst in bursts)
        pushing -= not is_timed
        receptions = clock.time(samples.shape[1], receiver.process, samples) if is_timed else receiver.process(samples)
        for reception in receptions + ([] if pushing else receiver.flush()):
            errors += count_bit_errors(awaited.pop(round(reception.burst.first_sample / period), b""), reception.data)
        if not pushing:
            break
    return (errors + sum(count_bit_errors(data, b"") for data in awaited.values())) / bits


def _time_viterbi(waveform: Waveform, clock: _Clock) -> float:
    """From soft bits to bits, in the words of that waveform."""
    steps = burst_format(waveform).words[-1].info_bits + TAIL_BITS
    generator = np.random.default_rng(0)
    bits = 0
    errors = 0
    sent = generator.integers(0, 2, (256, steps - TAIL_BITS), np.uint8)
    indices = np.arange(2 * steps, dtype=np.uint32)
    coded = np.array([encode(row, np.array(RATE_HALF), steps).T.ravel() for row in sent])
    soft = (2.0 * coded - 1 + generator.standard_normal(coded.shape) * 10 ** (-_VITERBI_EBN0_DB / 20)).astype(
        np.float32
    )

    def decode_all() -> list[Bits]:
        return [decode_soft_bits(row, indices, len(row)) for row in soft]

    while clock.is_running:
        bits = bits + sent.size
        errors = errors + int(np.count_nonzero(sent != clock.time(sent.size, decode_all)))
    return errors / bits


def _time_emulator(waveform: Waveform, settings: ChannelSettings, clock: _Clock) -> None:
    transmitter = Transmitter(waveform)
    channel = Channel(settings, waveform.sample_rate_hz)
    while clock.is_running:
        samples = transmitter.transmit().samples
        clock.time(samples.shape[1], channel.process, samples)


def _time_transmitter(waveform: Waveform, clock: _Clock) -> None:
    transmitter = Transmitter(waveform)
    form = burst_format(waveform)
    while clock.is_running:
        clock.time(form.sample_count * form.bursts_per_frame, transmitter.transmit)


def fft_floor(fft_size: int, seconds: float) -> float:
    """Return the millions of samples that scipy transforms in a CPU-second."""
    clock = _Clock(seconds)
    rows = np.ones((max(2**15 // fft_size, 1), fft_size), np.complex64)
    while clock.is_running:
        clock.time(rows.size, scipy.fft.fft, rows)
    return clock.millions_a_second


def select(names: Sequence[str]) -> list[Case]:
    """Return the cases that have one of these names or waveforms; with none given, all."""
    known = dict.fromkeys([*(case.name for case in CASES), *(case.waveform for case in CASES)])
    for name in names:
        if name not in known:
            raise unknown("benchmark", name, known)
    return [case for case in CASES if not names or {case.name, case.waveform} & set(names)]


def measure(case: Case, seconds: float) -> Result:
    waveform, settings = case.settings()
    clock = _Clock(seconds)
    ber = None
    air_rate_hz = waveform.sample_rate_hz
    if case.name == "viterbi":
        ber = _time_viterbi(waveform, clock)
        air_rate_hz *= burst_format(waveform).words[-1].info_bits / waveform.symbol_samples
    elif case.name == "emulator":
        _time_emulator(waveform, settings, clock)
    elif case.name == "transmitter":
        _time_transmitter(waveform, clock)
    else:
        ber = _time_receiver(case, waveform, settings, clock)
    rate = clock.millions_a_second
    share = None if case.name == "viterbi" else rate / fft_floor(waveform.fft_size, seconds / 10)
    sync = None if case.name in NOT_RECEIVERS else case.sync
    return Result(case.name, case.waveform, rate, 1e6 * rate / air_rate_hz, share, ber, sync, case.note)


def as_table(results: Sequence[Result]) -> Table:
    caption = (
        f"MS/s are per CPU-second: the median of {_ROUNDS} rounds, after warm-up. For viterbi they are Mbit/s. "
        "Sync: blind finds its own timing, and frames is given it."
    )
    table = Table(
        "name", "waveform", "sync", box=box.SIMPLE_HEAD, show_edge=False, caption=caption, caption_justify="left"
    )
    for heading in ("MS/s", "real time", "of FFT floor", "BER"):
        table.add_column(heading, justify="right")
    for each in results:
        speed = f"{each.megasamples_per_cpu_second:.1f}", f"{each.realtime_factor:.2f}x"
        share = "-" if each.fft_floor_share is None else f"{each.fft_floor_share:.1%}"
        ber = "-" if each.ber is None else f"{each.ber:.1e}"
        table.add_row(each.name, f"{each.waveform} {each.note}".strip(), each.sync or "-", *speed, share, ber)
    return table
