"""What is fuzzed. Each target takes any bytes, and may only refuse them in the documented way."""

import contextlib
import itertools
import struct
import tarfile
import zipfile

import msgpack
import numpy as np

from blindlink import ChannelSettings, InputError
from channel_emulator.service import Emulator
from ofdm_link.gnuradio.streams import MessageReader, Port
from ofdm_link.recordings import open_recording, write_recording
from ofdm_link.settings.config import ConfiguredStream
from ofdm_link.transport.frames import Frame, FrameError, read_header
from ofdm_phy.packets import Packet
from ofdm_phy.standards.dab import eti, fic
from ofdm_phy.standards.dab.directory import EnsembleDirectory
from tests.support.dab import eti_frames, lay_out, random_streams
from tests.support.signals import noise
from tests.support.worker import worker_for
from transmitter.payloads import RandomPayload
from transmitter.service import PacedStream

BETWEEN_PARTS = b"<part>"
BETWEEN_MESSAGES = b"<next>"
SMALL = {"name": "small", "fft_size": 16, "guard_samples": 4, "burst_symbols": 12, "packet_bytes": 40}
WAVEFORMS = [
    {**SMALL, "training_symbols": 2, "pilots": [{"carriers": 0}]},
    {**SMALL, "pilots": [{"carriers": 0}], "precoder_amplitude": 0.6},
    {**SMALL, "code": "1/2", "mixed_psk": 3, "word_symbols": 6},
    {"name": "wifi", "packet_bytes": 40, "gap_samples": 20},
]
AWKWARD = [
    None,
    True,
    -1,
    0,
    1,
    2**15,
    2**31,
    2**52 - 1,
    2**63 - 1,
    0.5,
    1e-300,
    1e15,
    1e300,
    float("nan"),
    b"",
    "",
    [],
    {},
]
WORDS = ["zeros", "bpsk", "8psk", "64qam", "7/8", "none", "wifi", "dvbt", "hiperlan2", "0", "::3", "-3:2", ":"]
NAMES = ["a.cf32", "a.ci16", "a.cu8", "a.wav", "a.npy", "a.csv", "a.sigmf", "a.sigmf.gz", "a.sigmf.zip", "a.sigmf-meta"]


def frames(data, _):
    """Through the emulator's input and the receiver's, and on to the decoded and scored bursts."""
    emulator = Emulator()
    worker = worker_for(ConfiguredStream(id="s", source="external"))
    for message in data.split(BETWEEN_MESSAGES)[:4]:
        parts = [memoryview(part) for part in message.split(BETWEEN_PARTS)]
        with contextlib.suppress(FrameError, InputError):
            emulator.process(Frame.from_parts(parts), ChannelSettings()).to_parts()
        try:
            header = read_header(parts)
        except FrameError:
            continue
        worker.handle((header, parts))
    worker.flush()
    for report in worker.take_progress():
        assert not report.counts["faults"]
        assert all(
            np.isfinite([tally.nmse or 0, tally.evm or 0, tally.snr_db or 0]).all() for tally in report.tallies.values()
        )


def frame_seeds(_):
    for waveform in WAVEFORMS:
        settings = ConfiguredStream.parse({"id": "s", "waveform": waveform})
        stream = PacedStream(settings, RandomPayload(0))
        emulator = Emulator()
        messages = []
        stream.frame_bursts = 1
        for _ in range(2):
            parts = emulator.process(stream.next_frame(), settings.channel).to_parts()
            messages.append(BETWEEN_PARTS.join(map(bytes, parts)))
        yield BETWEEN_MESSAGES.join(messages)


def mutated_field(data, generator):
    """Put an awkward value in one field of a header or of the truth. Changing bytes seldom leaves them readable."""
    messages = [message.split(BETWEEN_PARTS) for message in data.split(BETWEEN_MESSAGES)]
    parts = generator.choice(messages)
    index = generator.choice([0, 0, *range(2, len(parts))])
    with contextlib.suppress(ValueError, TypeError, IndexError, KeyError, OverflowError):
        holder = fields = msgpack.unpackb(parts[index])
        key = generator.choice([*fields, *["waveform"] * 8 * ("waveform" in fields)])
        while isinstance(holder[key], dict | list) and holder[key] and generator.random() < 0.9:
            holder = holder[key]
            key = generator.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        holder[key] = generator.choice([*AWKWARD, *[generator.randrange(70), generator.choice(WORDS)] * 12])
        parts[index] = msgpack.packb(fields)
    return BETWEEN_MESSAGES.join(map(BETWEEN_PARTS.join, messages))


def tags(data, _):
    options = data[0] if data else 0
    port = Port(endpoint="connect:tcp://127.0.0.1:1", tags=not options & 1, socket="pub" if options & 2 else "push")
    reader = MessageReader(port, 2 << (options >> 2 & 3))
    for message in data[1:].split(BETWEEN_MESSAGES):
        with contextlib.suppress(InputError):
            assert message.endswith(reader.read(message)[0])


def tag_seeds(_):
    symbol = b"\x02\x00\x03key"
    vector = b"\x0a\x08" + struct.pack(">IB", 2, 1) + bytes(9)
    for value in (symbol, vector, b"\x07\x03\0\0\0\1\x06", b"\x0c\0\0\0\2\x00\x01"):
        tag = bytes(8) + symbol + value + b"\x01"
        messages = (struct.pack("<HBQQ", 0x5FF0, 1, first, 1) + tag + bytes(32) for first in (0, 4))
        yield b"\x08" + BETWEEN_MESSAGES.join(messages)


def recordings(data, folder):
    """The first byte picks the name."""
    path = folder / NAMES[data[0] % len(NAMES) if data else 0]
    path.write_bytes(data[1:])
    with contextlib.suppress(InputError):
        recording = open_recording(path)
        for block in itertools.islice(recording.blocks(), 4):
            assert (block.dtype, len(block)) == (np.complex64, recording.antennas)
            assert np.isfinite(block).all()


def recording_seeds(folder):
    samples = noise((1, 40), 0)
    for name in ("a.cf32", "a.ci16", "a.cu8", "a.wav", "a.sigmf", "a.sigmf-meta"):
        write_recording(folder / name, [samples], 1e6)
    np.save(folder / "a.npy", samples)
    (folder / "a.csv").write_text("# a title\nI,Q\n" + "".join(f"{x.real:.2f},{x.imag:.2f}\n" for x in samples[0]))
    with (
        tarfile.open(folder / "a.sigmf.gz", "w:gz") as tarred,
        zipfile.ZipFile(folder / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as zipped,
    ):
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            tarred.add(folder / name, name)
            zipped.write(folder / name, name)
    return [bytes([number]) + (folder / name).read_bytes() for number, name in enumerate(NAMES)]


def ensembles(data, _):
    """The bytes are ETI, with each header's CRC mended; and fast information blocks that have passed theirs."""
    end = 10 + 4 * (data[5] & 0x7F) if len(data) > 5 else 0
    with contextlib.suppress(InputError):
        frame, count = eti.parse(data[:end] + eti.crc(data[4:end]) + data[end + 2 :])
        assert eti.parse(eti.build(frame, count)) == (frame, count)
    directory = EnsembleDirectory(None)
    directory.select([Packet(0, block, True, None, "signalling") for block in fic.split_blocks(data[end + 2 :])])
    assert all(len(text.splitlines()) == 1 for _, text in directory.lines())


def ensemble_seeds(_):
    services = lay_out([(32, 5, ""), (8, 3, "A"), (32, 4, "B")])
    return [frame[:400] for frame in eti_frames(services, random_streams(services, 3), 3)]


TARGETS = {
    "frames": (frames, frame_seeds),
    "tags": (tags, tag_seeds),
    "recordings": (recordings, recording_seeds),
    "ensembles": (ensembles, ensemble_seeds),
}
