import io
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import InputError, Transmitter
from ofdm_phy.packets import Packet
from ofdm_phy.standards.dab import eti, fic, protection
from ofdm_phy.standards.dab.cells import bit_places
from ofdm_phy.standards.dab.directory import EnsembleDirectory
from ofdm_phy.standards.dab.labels import decode_label
from ofdm_phy.standards.dab.protection import UNEQUAL_PROFILES, Subchannel
from tests.support.dab import eti_frames, lay_out, random_streams

SERVICES = lay_out([(128, 3, ""), (64, 3, "A"), (32, 2, "B")])
FRAMES = eti_frames(SERVICES, random_streams(SERVICES, 8), 8)
# The sizes of EN 300 401's table 8, in capacity units.
UNEQUAL_UNITS = (
    *(16, 21, 24, 29, 35, 24, 29, 35, 42, 52, 29, 35, 42, 52, 32, 42, 48, 58, 70, 40, 52, 58, 70, 84, 48, 58, 70, 84),
    *(104, 58, 70, 84, 104, 64, 84, 96, 116, 140, 80, 104, 116, 140, 168, 96, 116, 140, 168, 208, 116, 140, 168, 208),
    *(232, 128, 168, 192, 232, 280, 160, 208, 280, 192, 280, 416),
)


def block_of(*groups):
    return fic.split_blocks(fic.fill_blocks([bytes.fromhex(each) for each in groups])[0])[0]


def ensemble_of(*blocks):
    ensemble = fic.Ensemble()
    for block in blocks:
        ensemble.read(block)
    return ensemble


def test_each_unequal_profile_has_the_standards_size():
    for (bitrate_kbps, level), units in zip(UNEQUAL_PROFILES, UNEQUAL_UNITS, strict=True):
        subchannel = Subchannel(0, 0, bitrate_kbps, level, "")
        assert (subchannel.end_unit, len(protection.sent_positions(subchannel.runs))) == (units, 24 * bitrate_kbps + 6)


@pytest.mark.parametrize(
    ("option", "rates"), [("A", (1 / 4, 3 / 8, 1 / 2, 3 / 4)), ("B", (4 / 9, 4 / 7, 4 / 6, 4 / 5))]
)
@pytest.mark.parametrize("steps", [1, 2, 7])
def test_equal_protection_fills_its_units_at_the_standards_rate(option, rates, steps):
    for level, rate in enumerate(rates, 1):
        subchannel = Subchannel(0, 0, steps * (8 if option == "A" else 32), level, option)
        sent = protection.protect(bytes(subchannel.frame_bytes), subchannel.runs)
        assert len(sent) == 64 * subchannel.end_unit == round(8 * subchannel.frame_bytes / rate)


def test_the_sequences_open_as_the_standard_prints_them():
    assert "".join(map(str, protection.dispersal()[:16])) == "0000011110111110"
    columns = bit_places(1)[:4] // 2
    assert list(columns - 768 + (columns >= 768)) == [-513, -14, 329, 692]


def test_groups_written_out_from_the_standard_are_read():
    ensemble = ensemble_of(
        block_of("05 00 10bc 03 2c", "08 01 0400 23 0860 8848"),
        block_of("0d 02 d210 01 0006 d220 02 c2a0 3f0a", "06 03 0a80 3c 0401"),
        block_of("35 f1 d220" + "Küche".encode().ljust(16).hex() + "ff00"),
    )
    first, second = Subchannel(0, 1, 128, 3, ""), Subchannel(96, 2, 96, 3, "A")
    assert (ensemble.identifier, ensemble.subchannels) == (0x10BC, [first, second])
    assert ensemble.services[0xD220].label == "Küche"
    assert ensemble.subchannels_of(ensemble.services[0xD220]) == [second, first]
    assert fic.frame_count(block_of("05 00 10bc 03 2c")) == 3 * 250 + 44


def test_another_ensembles_groups_and_the_next_configurations_are_passed_over():
    assert not ensemble_of(block_of("04 81 0400 23", "04 41 0800 23")).subchannels


def test_a_layout_changes_only_once_it_is_announced_twice():
    old, new = block_of("04 01 0400 23"), block_of("04 01 0810 23")
    assert [each.number for each in ensemble_of(old, new).subchannels] == [1]
    assert [each.number for each in ensemble_of(old, new, new).subchannels] == [2]


@pytest.mark.parametrize(
    ("raw", "character_set", "text"),
    [
        (b"K\x97ln \x24\xab", 0, "Köln ł$"),
        ("\x1b[2J\u202ea\nb".encode(), 15, "[2Jab"),
        ("Радио".encode("utf-16-be"), 6, "Радио"),
        (b"\xff\xfe", 15, "\ufffd\ufffd"),
    ],
)
def test_a_label_is_text_and_nothing_else(raw, character_set, text):
    assert decode_label(raw, character_set) == text


groups = st.builds(
    lambda kind, head, body: bytes([kind << 5 | len(body) + 1, head]) + body,
    st.sampled_from([0, 0, 1, 7]),
    st.sampled_from([0, 1, 2, 3, 5, 0x22, 0x61, 0xF1]) | st.integers(0, 255),
    st.binary(max_size=28),
)


@given(st.lists(st.lists(groups, max_size=3).map(b"".join) | st.binary(), max_size=20))
def test_any_blocks_give_a_layout_that_fits_and_lines_that_print(bodies):
    directory = EnsembleDirectory("x")
    blocks = [body[:30].ljust(32, b"\0") for body in bodies]
    directory.select([Packet(0, block, True, None, "signalling") for block in 2 * blocks])
    assert all(text.replace("\xa0", " ").splitlines() == [text.replace("\xa0", " ")] for _, text in directory.lines())
    assert all(0 <= (fic.frame_count(block) or 0) < 5000 for block in blocks)
    edges = [edge for each in ensemble_of(*blocks, *blocks).subchannels for edge in (each.start_unit, each.end_unit)]
    assert [*edges, 864] == sorted([*edges, 864])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(4, 21), st.integers(0, 255)), max_size=4), st.integers(0, 6144))
def test_any_header_is_parsed_to_what_can_be_sent_or_refused(changes, length):
    frame = bytearray(FRAMES[0])
    for at, value in changes:
        frame[at] = value
    end = 10 + 4 * (frame[5] & 0x7F)
    frame[end : end + 2] = eti.crc(frame[4:end])
    try:
        parsed, _ = eti.parse(bytes(frame[:length]))
    except InputError:
        return
    assert eti.parse(eti.build(parsed, 0))[0] == parsed


class Trickle(io.BytesIO):
    def read(self, count):
        return super().read(min(count, 1000))


@pytest.mark.parametrize("packing", ["streamed", "framed", "in pieces"])
def test_eti_is_sent_alike_however_it_was_saved(packing):
    with_lengths = b"".join(struct.pack("<H", 1000) + frame[:1000] for frame in FRAMES)
    payload = {
        "streamed": with_lengths,
        "framed": struct.pack("<I", len(FRAMES)) + with_lengths,
        "in pieces": Trickle(b"".join(FRAMES)),
    }[packing]
    expected = Transmitter("dab", b"".join(FRAMES)).transmit(3).samples
    np.testing.assert_array_equal(Transmitter("dab", payload).transmit(3).samples, expected)


def test_a_broken_eti_frame_is_named():
    with pytest.raises(InputError, match="ETI frame 3: it has no sync word"):
        Transmitter("dab", b"".join(FRAMES[:2]) + bytes(6144)).transmit(1)
