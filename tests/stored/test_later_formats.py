"""DAB, DVB-T 8k, 802.11n and p, `inspect` and the exported channel, as first stored. Never change these files."""

import json
from pathlib import Path

import numpy as np

from blindlink import Receiver, Transmitter
from ofdm_link.settings.config import load_config
from tests.support.signals import receive_all

STORED = Path(__file__).parent / "later-formats-v1"
PAYLOAD = b"Stored by format version 1."


def test_configuration():
    radio, television, car, office = load_config(STORED / "config.toml").streams
    assert (radio.waveform.code, television.waveform.fft_size) == ("2/3", 8192)
    assert (car.waveform.sample_rate_hz, office.waveform.aggregate_packets) == (10e6, 4)


def test_an_802_11n_recording_and_the_arrays_of_its_channel(cli, tmp_path):
    cli("decode", STORED / "wifi-n.sigmf-meta", "--output", tmp_path / "o", "--channel-output", tmp_path / "h.npz")
    assert PAYLOAD in (tmp_path / "o").read_bytes()
    stored, now = np.load(STORED / "channel.npz"), np.load(tmp_path / "h.npz")
    assert all((now[name].dtype, now[name].shape) == (stored[name].dtype, stored[name].shape) for name in stored)


def test_inspect_keeps_its_keys(cli):
    stored = json.loads((STORED / "inspect.json").read_text())
    now = json.loads(cli("inspect", STORED / "wifi-n.sigmf-meta", "--json")[1])
    assert stored.keys() <= now.keys()
    assert (now["version"], now["standard"]) == (1, "wifi")


def test_bytes_in_our_own_dab_ensemble():
    sent = Transmitter("dab", (STORED / "own-bytes.eti").read_bytes()).transmit(5)
    packets = [packet for each in receive_all(Receiver("dab"), sent.samples) for packet in each.packets]
    assert b"".join(each.payload for each in packets if each.crc_ok and each.role == "payload") == PAYLOAD
