"""A standard and a code that the packages have never heard of carry a payload, and only they ask which they are."""

import itertools
import re
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

from blindlink import InputError, Waveform
from ofdm_phy.codes.registry import CODES
from ofdm_phy.codes.uncoded import Uncoded
from ofdm_phy.modulation.layout import stream_layout
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.packets import Packet, crc_matches, with_crc
from ofdm_phy.standards.base import Container, Standard, check_fixed_fields
from ofdm_phy.standards.bursts import BurstFormat, Packed
from ofdm_phy.standards.registry import register_standard, standards
from receiver.sync.registry import SYNCHRONISERS, Synchronisers

ROOT = Path(__file__).parents[3]
PAYLOAD = np.random.default_rng(0).bytes(2000)


class Twice(Uncoded):
    """Sends its bits twice, and adds the two copies' ratios."""

    def __init__(self, symbols, burst_alphabet):
        super().__init__(symbols, burst_alphabet)
        self.info_bits //= 2

    def encode(self, bits):
        return super().encode(np.tile(bits, 2))

    def decode(self, equalised, reliability):
        return (super().decode_soft(equalised, reliability).reshape(2, -1).sum(axis=0) > 0).astype(np.uint8)


class PagerFormat(BurstFormat):
    """One packet a burst: a length byte, the payload, filling, and a CRC."""

    def __init__(self, waveform):
        self.waveform = waveform
        self.layout = stream_layout(waveform)
        self.modem = Modem(waveform, self.layout.symbol_energy)
        self.words = [CODES[waveform.code](slice(waveform.training_symbols, None), self.layout.alphabet)]
        self.body_starts = np.arange(waveform.burst_symbols) * waveform.symbol_samples + waveform.guard_samples
        self.sample_count = waveform.burst_symbols * waveform.symbol_samples
        self.data_bytes = self.words[0].info_bits // 8
        self.payload_bytes = self.data_bytes - 5

    def packer(self, read):
        for number in itertools.count():
            payload = read(self.payload_bytes)
            filling = np.random.default_rng(number).bytes(self.payload_bytes - len(payload))
            yield Packed(with_crc(bytes([len(payload)]) + payload + filling), bool(filling))

    def modulate(self, data):
        return self.modem.modulate(self.reencode([np.unpackbits(np.frombuffer(data, np.uint8))]))

    def data_from_words(self, word_bits):
        return np.packbits(word_bits[0]).tobytes()

    def unpack(self, data, first_sample, symbol_count):
        return [Packet(first_sample, data[1 : 1 + data[0]], crc_matches(data))]


class HexLines(Container):
    file_header = b"pager\n"

    def record(self, packet, waveform, snr_db):
        return packet.payload.hex().encode() + b"\n"


class Pager(Standard):
    framing = "pager"
    container = HexLines()
    presets: ClassVar = {
        "pager": {
            "framing": "pager",
            "fft_size": 32,
            "guard_samples": 8,
            "carriers": "-12:-1,1:12",
            "burst_symbols": 34,
            "training_symbols": 2,
            "code": "twice",
        }
    }

    def check(self, waveform):
        check_fixed_fields(waveform, "The pager", free=())

    def burst_format(self, waveform, data_bytes):
        return PagerFormat(waveform)


@pytest.fixture
def pager(monkeypatch):
    monkeypatch.setitem(CODES, "twice", Twice)
    monkeypatch.setitem(SYNCHRONISERS, "pager", Synchronisers())
    register_standard(Pager())
    yield
    del standards()["pager"]


@pytest.mark.usefixtures("pager")
def test_a_made_up_standard_and_code_carry_a_file(cli, tmp_path):
    sent, faded, back = (tmp_path / name for name in ("sent.cf32", "faded.cf32", "back.txt"))
    (tmp_path / "payload").write_bytes(PAYLOAD)
    assert cli("transmit", "--waveform", "pager", "--input", tmp_path / "payload", "--output", sent)[0] == 0
    assert cli("channel", sent, faded, "--snr-db", 25, "--channel", "delay_samples=333")[0] == 0
    assert cli("decode", faded, "--waveform", "pager", "--output", back)[0] == 0
    header, *lines = back.read_text().split()
    assert header == "pager"
    assert bytes.fromhex("".join(lines)) == PAYLOAD


@pytest.mark.usefixtures("pager")
def test_a_made_up_standard_has_its_own_rules():
    with pytest.raises(InputError, match="The pager fixes fft_size"):
        Waveform.parse({"name": "pager", "fft_size": 64})


def test_an_unknown_standard_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="valid choices: stream, wifi, dvbt"):
        Waveform.parse({"name": "hiperlan2", "framing": "pager"})


def test_framing_is_only_ever_a_key():
    packages = ("blindlink", "channel_emulator", "ofdm_link", "ofdm_phy", "receiver", "transmitter")
    sources = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    assert len(sources) > 100
    assert not [path for path in sources if re.search(r"\.framing (==|!=|in |not in )", path.read_text())]
