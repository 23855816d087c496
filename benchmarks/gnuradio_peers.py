"""Time one piece of GNU Radio, and print {"items", "cpu_seconds", "error_share"}. Run it with GNU Radio's Python.

gnuradio_peers.py NAME FOLDER
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, channels, digital, fec, gr
from gnuradio_receiver import receive

PACKET_BYTES = 500
PACKETS = 750
WORD_BITS = 1506
WORDS = 10_000
EBN0_DB = 5.0
POLYNOMIALS = [109, 79]


def timed(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    started_s = time.process_time()
    graph.run()
    return time.process_time() - started_s


def through(folder, values, blocks_between, output_type):
    """Return what comes out, and the CPU time of all the threads."""
    values.tofile(folder / "in")
    sink = blocks.file_sink(np.dtype(output_type).itemsize, str(folder / "out"))
    spent_s = timed(blocks.file_source(values.itemsize, str(folder / "in")), *blocks_between, sink)
    sink.close()
    return np.fromfile(folder / "out", output_type), spent_s


def ofdm_rx(folder, generator):
    sent = generator.integers(0, 256, PACKETS * PACKET_BYTES, np.uint8)
    options = {"bps_payload": 2}
    tagger = blocks.stream_to_tagged_stream(gr.sizeof_char, 1, PACKET_BYTES, "packet_length")
    samples, _ = through(folder, sent, [tagger, digital.ofdm_tx(**options)], np.complex64)
    samples = np.pad(samples / samples.std(), 4000)
    samples += 0.02 * generator.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    received, spent_s = through(folder, samples, [digital.ofdm_rx(**options)], np.uint8)
    wanted = {row.tobytes() for row in sent.reshape(-1, PACKET_BYTES)}
    return (
        len(samples),
        spent_s,
        1 - sum(row.tobytes() in wanted for row in received.reshape(-1, PACKET_BYTES)) / PACKETS,
    )


def cc_decoder(folder, generator):
    code = (WORD_BITS, 7, 2, POLYNOMIALS)
    sent = generator.integers(0, 2, WORDS * WORD_BITS, np.uint8)
    coded, _ = through(folder, sent, [fec.encoder(fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED), 1, 1)], np.uint8)
    soft = 2.0 * coded - 1 + generator.standard_normal(len(coded), np.float32) * 10 ** (-EBN0_DB / 20)
    decoder = fec.decoder(fec.cc_decoder.make(*code, 0, -1, fec.CC_TERMINATED), 1, 1)
    decoded, spent_s = through(folder, np.clip(128 + 48 * soft, 0, 255).astype(np.uint8), [decoder], np.uint8)
    return len(decoded), spent_s, np.mean(decoded != sent[: len(decoded)])


def selective_fading_model(folder, generator):
    samples = generator.standard_normal(300_000, np.float32).view(np.complex64)
    fader = channels.selective_fading_model(
        8, 10 / 20e6, False, 4.0, 0, list(np.linspace(1, 6, 18)), [18**-0.5] * 18, 8
    )
    return len(samples), through(folder, samples, [fader], np.complex64)[1], None


def gr_dtv(folder, _):
    """The folder holds sent.ts, and that as dvbt.cf32."""
    started_s = time.process_time()
    receive(str(folder / "dvbt.cf32"), str(folder / "received.ts"))
    spent_s = time.process_time() - started_s
    sent, received = (np.fromfile(folder / name, "V188").tolist() for name in ("sent.ts", "received.ts"))
    return (folder / "dvbt.cf32").stat().st_size // 8, spent_s, 1 - len(set(sent) & set(received)) / len(sent)


if __name__ == "__main__":
    peer = {each.__name__: each for each in (ofdm_rx, cc_decoder, selective_fading_model, gr_dtv)}[sys.argv[1]]
    figures = peer(Path(sys.argv[2]), np.random.default_rng(0))
    print(json.dumps(dict(zip(("items", "cpu_seconds", "error_share"), figures, strict=True))))
