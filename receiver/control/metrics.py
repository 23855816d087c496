"""Prometheus metrics, read from the streams' accounts at each scrape. A series lasts as long as what it describes."""

import itertools
from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from receiver.estimators.registry import KNOWN_CHANNEL
from receiver.live.monitor import BUCKETS_S, Accounts, Totals
from receiver.live.pool import Pool
from receiver.scoring.tally import Tally
from receiver.sync.base import State

COUNTERS = {
    "bit_decisions": "Bits scored against the truth.",
    "bit_errors": "Bits that differ from the truth.",
    "bursts_sent": "Bursts that were sent, by the truth.",
    "bursts_missed": "Bursts that were sent and never found.",
    "packets_good": "Packets that passed their CRC.",
    "packets_bad": "Packets that failed their CRC.",
    "payload_bytes": "Bytes delivered in good packets.",
    "frames": "Frames processed.",
    "frames_lost": "Frames missing from the sequence.",
    "samples": "Samples processed, per antenna.",
    "reacquisitions": "Times that lock came back after it was lost.",
    "faults": "Times that an estimator raised, gave NaN or hung, and the stream was restarted.",
    "output_errors": "Writes of payload that failed.",
    "blanked_samples": "Samples that were taken for impulses, and blanked.",
    "gain_steps": "Steps of the radio's gain that the blind synchroniser found.",
    "drops": "Times that the blind synchroniser found samples missing, unannounced.",
}
GAUGES = {
    "in_charge": "1 for the estimator whose output is delivered, 0 for its shadows and the bound.",
    "locked": "1 if the latest burst passed a CRC or, without a code, fitted its constellation well.",
    "nmse_ratio": "Normalised mean square error of the channel estimate, over the last second.",
    "missed_bursts_ratio": "Share of the last second's bursts that were never found, and that NMSE leaves out.",
    "ber_below_ratio": "Only after a second with no error: one over the bits since the last error or switch.",
    "evm_ratio": "RMS error vector magnitude, over the last second.",
    "estimated_snr_decibels": "The receiver's own estimate of the SNR, over the last second.",
    "carrier_offset_hertz": "Carrier offset that the synchroniser measured.",
    "clock_offset_ratio": "Sample clock error that the synchroniser measured.",
    "realtime_factor": "Seconds of air time handled in one second of processing.",
    "delay_spread_seconds": "RMS delay spread of the estimated channel, while locked.",
    "delay_span_seconds": "From the first path to the last, of those within 25 dB of the strongest.",
    "tones": "Interfering tones that are being cancelled.",
    "tone_power_decibels": "Power of the strongest, over the rest of the samples.",
    "tone_frequency_hertz": "Its frequency, from the centre of the sampled band.",
    "neighbour": "1 while a signal in an adjacent channel is being filtered out.",
    "noisy_carriers_ratio": "Share of the carriers with 6 dB more noise than the median one.",
    "noisy_symbols_ratio": "The same for a burst's symbols.",
    "iq_image_decibels": "The image that I/Q imbalance left, over the signal, if one was found and removed.",
    "antenna_noise_decibels": "The noisiest antenna's noise over the quietest one's, if they differ.",
}
SUSPENSIONS = {
    "shadow_suspended": "1 for a shadow that was taken off. Its `cause` is `failed`, `slow`, `hung` or `crashed`.",
    "estimator_replaced": "1 while the default runs in a chosen estimator's place. Its `cause` is `hung` or `crashed`.",
}
HISTOGRAMS = {
    "latency_seconds": "From sending a frame to having processed it.",
    "processing_seconds": "Time spent on one frame.",
}
_LABELS = ["stream", "estimator"]
_FRAME_COUNTS = ("frames", "frames_lost", "samples", "reacquisitions", "faults", "output_errors", "blanked_samples")
_BLIND_COUNTS = ("gain_steps", "drops")


def _counter_values(totals: Totals, sought: tuple[str, ...]) -> dict[str, int]:
    tally = totals.tally
    values = {
        "packets_good": tally.packets_good,
        "packets_bad": tally.packets_bad,
        "payload_bytes": tally.payload_bytes,
    }
    if tally.bits:
        values |= {"bit_decisions": tally.bits, "bit_errors": tally.bit_errors}
        values |= {"bursts_sent": tally.sent_bursts, "bursts_missed": tally.missed_bursts}
    if totals.counts:
        values |= {name: totals.counts[name] for name in _FRAME_COUNTS}
        values |= {name: totals.counts[name] for name in _BLIND_COUNTS if name in sought or totals.counts[name]}
    return values


def _air_values(accounts: Accounts) -> dict[str, float | None]:
    readings = accounts.readings
    found = accounts.interference
    return {
        "delay_spread_seconds": None if readings.delay_spread_ns is None else readings.delay_spread_ns / 1e9,
        "delay_span_seconds": None if readings.delay_span_ns is None else readings.delay_span_ns / 1e9,
        "tones": None if found.tones is None else len(found.tones),
        "tone_power_decibels": found.tones[0].power_db if found.tones else None,
        "tone_frequency_hertz": found.tones[0].frequency_hz if found.tones else None,
        "neighbour": found.has_neighbour,
        "noisy_carriers_ratio": found.noisy_carriers_share,
        "noisy_symbols_ratio": found.noisy_symbols_share,
        "iq_image_decibels": found.iq_image_db,
        "antenna_noise_decibels": max(found.antenna_noise_db) if found.antenna_noise_db else None,
    }


def _gauge_values(accounts: Accounts) -> Iterator[tuple[str, dict[str, float | None]]]:
    running = accounts.running
    recent = accounts.recent
    if running is None:
        return
    for name in (running.estimator, *accounts.shadows, *recent.tallies.keys() & {KNOWN_CHANNEL}):
        tally = recent.tallies.get(name, Tally())
        values = {"nmse_ratio": tally.nmse, "evm_ratio": tally.evm, "estimated_snr_decibels": tally.snr_db}
        values |= {"missed_bursts_ratio": tally.missed_share, "ber_below_ratio": recent.ber_below(name)}
        values |= {"in_charge": name == running.estimator, "locked": recent.locked.get(name, False)}
        if name == running.estimator and (latest := recent.latest):
            clock_ratio = None if latest.clock_offset_ppm is None else latest.clock_offset_ppm / 1e6
            values |= {"carrier_offset_hertz": latest.carrier_offset_hz, "clock_offset_ratio": clock_ratio}
            values["realtime_factor"] = accounts.realtime_factor
        if name == running.estimator:
            values |= _air_values(accounts)
        yield name, values


class LinkCollector(Collector):
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def collect(self) -> list[Metric]:
        counters = {
            name: CounterMetricFamily(f"blindlink_{name}", text, labels=_LABELS) for name, text in COUNTERS.items()
        }
        gauges = {name: GaugeMetricFamily(f"blindlink_{name}", text, labels=_LABELS) for name, text in GAUGES.items()}
        histograms = [
            HistogramMetricFamily(f"blindlink_{name}", text, labels=_LABELS) for name, text in HISTOGRAMS.items()
        ]
        rejected = CounterMetricFamily("blindlink_frames_rejected", "Frames refused.", labels=["stream", "cause"])
        states = GaugeMetricFamily(
            "blindlink_sync_state", "1 for the synchroniser's state.", labels=["stream", "state"]
        )
        suspended, replaced = (
            GaugeMetricFamily(f"blindlink_{name}", text, labels=[*_LABELS, "cause"])
            for name, text in SUSPENSIONS.items()
        )
        for cause, count in self._pool.unplaced_rejections.copy().items():
            rejected.add_metric(["", cause], count)
        for stream, monitor in self._pool.monitors().items():
            accounts = monitor.accounts()
            if accounts.suspensions and (settings := self._pool.settings_of(stream)):
                roster = accounts.roster(settings)
                for each in roster.suspended:
                    suspended.add_metric([stream, each.estimator, each.cause], 1)
                if roster.replaced:
                    replaced.add_metric([stream, roster.replaced.estimator, roster.replaced.cause], 1)
            for state in get_args(State):
                states.add_metric([stream, state], state == accounts.recent.sync_state)
            for cause, count in accounts.rejected.items():
                rejected.add_metric([stream, cause], count)
            for estimator, totals in accounts.totals.items():
                for name, count in _counter_values(totals, accounts.sought).items():
                    counters[name].add_metric([stream, estimator], count)
                for family, histogram in zip(histograms, (totals.latency, totals.processing), strict=True):
                    if any(histogram.counts):
                        buckets = zip(
                            [*map(str, BUCKETS_S), "+Inf"], itertools.accumulate(histogram.counts), strict=True
                        )
                        family.add_metric([stream, estimator], list(buckets), histogram.total_s)
            for estimator, values in _gauge_values(accounts):
                for name, value in values.items():
                    if value is not None:
                        gauges[name].add_metric([stream, estimator], value)
        return [*counters.values(), rejected, states, suspended, replaced, *gauges.values(), *histograms]
