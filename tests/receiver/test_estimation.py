import numpy as np
import pytest

from blindlink import Receiver
from receiver.estimation import MAX_HELD_CELLS
from receiver.estimators.base import Estimate, Estimator
from tests.support.signals import link_samples, receive_all

FLAT = np.ones((1, 1, 52), np.complex64)


def scripted(answer, at_flush=None):
    class Scripted(Estimator):
        name = "scripted"
        summary = ""
        calls = 0
        offered = None

        def start_from(self, channel):
            Scripted.offered = channel

        def process(self, burst):
            self.calls += 1
            return answer(self.calls)

        def flush(self):
            return at_flush

    return Scripted


def clean_bursts(count):
    return np.split(link_samples("hiperlan2", count, profile="none", snr_db=None), count, axis=1)


def test_bursts_before_the_first_estimate_are_held_and_then_decoded():
    receiver = Receiver("hiperlan2", scripted(lambda call: Estimate(FLAT) if call == 3 else None))
    results = [receiver.process(burst) for burst in clean_bursts(3)]
    assert [len(each) for each in results] == [0, 0, 3]
    assert all(packet.crc_ok for reception in results[2] for packet in reception.packets)


def test_holding_is_bounded():
    receiver = Receiver("hiperlan2", scripted(lambda _: None))
    (burst,) = clean_bursts(1)
    released = [each for _ in range(30) for each in receiver.process(burst)]
    assert len(released) == 30 - MAX_HELD_CELLS // (500 * 52)
    assert not any(each.locked for each in released)


def test_delayed_rows_land_on_their_own_symbols():
    def answer(call):
        rows = np.arange(max(500 * call - 507, 0), 500 * call - 7)
        return Estimate(FLAT * rows[:, None, None], delay_symbols=7)

    kind = scripted(answer, Estimate(FLAT * np.arange(993, 1000)[:, None, None]))
    receptions = receive_all(Receiver("hiperlan2", kind), np.concatenate(clean_bursts(2), axis=1))
    np.testing.assert_array_equal(np.concatenate([each.channel[:, 0, 0] for each in receptions]), np.arange(1000))


def test_a_new_estimator_is_offered_the_old_estimate():
    receiver = Receiver("hiperlan2", "training")
    kind = scripted(lambda _: None)
    receiver.process(clean_bursts(1)[0])
    receiver.switch(kind)
    np.testing.assert_allclose(kind.offered, FLAT[0], atol=0.02)


@pytest.mark.parametrize(("channel", "error"), [(FLAT * np.nan, FloatingPointError), (FLAT[0], ValueError)])
def test_a_broken_estimate_is_named(channel, error):
    with pytest.raises(error, match="scripted gave a channel"):
        Receiver("hiperlan2", scripted(lambda _: Estimate(channel))).process(clean_bursts(1)[0])


def test_a_cut_recording_gives_the_packets_before_the_cut():
    (reception,) = receive_all(Receiver("hiperlan2"), clean_bursts(1)[0][:, :21_000])
    assert [packet.crc_ok for packet in reception.packets] == [True] * 6
