"""What a release has stored must open in every later one. Add files for a new version, and never change these."""

import json
from pathlib import Path

import msgpack
import pytest

from blindlink import Receiver, Waveform
from ofdm_link.config import load_config
from ofdm_link.frames import Frame
from ofdm_link.recordings import open_recording
from ofdm_link.truth import open_truth
from receiver.control import state_file
from receiver.live.ledger import Ledger
from receiver.live.monitor import Monitor
from tests.support.signals import good_payloads, receive_all, score_frames, totals

V1 = Path(__file__).parent / "v1"
PAYLOAD = b"Stored by format version 1."


def test_configuration():
    config = load_config(V1 / "config.toml")
    indoor, tv = config.streams
    assert (config.receiver.port, config.receiver.workers) == (8100, 2)
    assert (indoor.waveform.code, indoor.estimator.params, indoor.channel.antennas) == ("3/4", {"window": 100}, 2)
    assert (tv.source, tv.samples_rate_hz, tv.samples_mirror) == ("external", 10e6, True)


def test_state_keeps_its_changes_and_its_added_stream():
    path = V1 / "state.json"
    configured = state_file.State.parse(json.loads(path.read_text())).configured
    indoor, tv, added = state_file.restore(path, configured)
    assert (indoor.pace, tv.waveform.name, added.estimator.params) == (0.5, "dvbt", {"window": 64})


def test_totals_carry_on():
    monitor = Monitor(0, Ledger(str(V1 / "state.json")).load()["demo"])
    accounts = monitor.accounts()
    assert (monitor.position.next_sequence, monitor.position.frames_before, accounts.rejected) == (
        12,
        30,
        {"length": 1},
    )
    assert (accounts.in_charge.counts["frames_lost"], accounts.in_charge.tally.bit_errors) == (2, 17)


def test_frame_with_its_truth():
    frame = Frame.from_parts(msgpack.unpackb((V1 / "frame.msgpack").read_bytes()))
    scores = score_frames(Receiver(frame.waveform), [(frame.samples, 0, open_truth(frame.truth, 1))])
    assert (frame.stream, frame.epoch, frame.last) == ("demo", 7, True)
    assert b"".join(good_payloads(each.reception for each in scores if not each.reception.is_shadow)) == PAYLOAD
    assert totals(scores)["known-channel"].ber == 0


@pytest.mark.parametrize("name", ["precoded", "sparse-pilots", "anchored-64", "mixed-psk", "anchored-2k"])
def test_recordings_of_our_own_waveforms(name):
    path = V1 / f"{name}.sigmf-meta"
    waveform = Waveform.parse(json.loads(json.loads(path.read_text())["global"]["core:description"]))
    (samples,) = open_recording(path, None).blocks()
    assert b"".join(good_payloads(receive_all(Receiver(waveform), samples))) == PAYLOAD
