"""The two figures that keep NMSE and lock honest."""

import math

import numpy as np
import pytest

import blindlink
from blindlink.simulation import output
from blindlink.simulation.stopwatch import TimedReceiver

SHORT = blindlink.Waveform.parse({"name": "hiperlan2", "burst_symbols": 20})
QUICK = {"channel": "none", "symbols": 200, "warmup_symbols": 0, "max_draws": 2, "workers": 1}


class Hesitant(blindlink.Estimator):
    """Knows a channel with no paths, and keeps that to itself until its third burst."""

    name = "hesitant"
    bursts = 0

    def process(self, burst):
        self.bursts += 1
        return blindlink.Estimate(np.ones_like(burst.received)) if self.bursts >= 3 else None


def test_an_answer_given_late_locks_at_once_but_delays_the_output():
    late, prompt, bound = blindlink.simulate(SHORT, [Hesitant, "training"], snr_db=30, **QUICK)
    assert (late.lock_symbols, late.first_output_symbols) == (0, 3 * 20)
    assert (prompt.lock_symbols, prompt.first_output_symbols) == (0, 20)
    assert bound.first_output_symbols is None


def test_without_a_good_packet_there_is_no_delay():
    assert blindlink.simulate(SHORT, "training", snr_db=-5, **QUICK)[0].first_output_symbols is None


@pytest.mark.parametrize("sync", ["frames", "blind"])
@pytest.mark.parametrize("block_samples", [37, 1000, 10**6])
def test_the_delay_is_the_shortest_input_that_gives_a_packet_however_it_is_cut(sync, block_samples):
    sent = blindlink.Transmitter(SHORT).transmit(8).samples
    samples = blindlink.Channel(blindlink.ChannelSettings(profile="none"), 20e6).process(sent).samples
    timed = TimedReceiver(SHORT, "training", sync=sync)
    timed.time_from(0)
    blocks = np.array_split(samples, math.ceil(samples.shape[1] / block_samples), axis=1)
    data = [each.data for block in blocks for each in timed.process(block)]

    def receive(symbols):
        return blindlink.Receiver(SHORT, "training", sync=sync).process(samples[:, : 80 * symbols])

    def delivers(symbols):
        return any(packet.crc_ok for each in receive(symbols) for packet in each.packets)

    delay = timed.first_output_symbols["training"]
    assert (delivers(delay - 1), delivers(delay)) == (False, True)
    assert data == [each.data for each in receive(8 * 20)]


def test_bursts_that_were_never_found_show_beside_nmse():
    points = blindlink.simulate("wifi", "training", snr_db=[-20, 30], **QUICK)
    drowned, clear, *bounds = points
    assert (drowned.missed_share.value, drowned.nmse, drowned.ber.value) == (1, None, 0.5)
    assert [point.missed_share.value for point in (clear, *bounds)] == [0, 0, 0]
    columns = {column.header: list(column.cells) for column in output.as_table(points, ["snr_db"]).columns}
    assert columns["missed"] == ["100%", "0%", "0%", "0%"]
    assert "Missed bursts, not in NMSE" in [panel.y_label for panel in output.as_panels(points, ["snr_db"])]
