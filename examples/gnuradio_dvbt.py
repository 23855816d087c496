"""A GNU Radio flowgraph: gr-dtv's DVB-T transmitter, into a ZeroMQ sink or a file. Run it with GNU Radio's Python.

python3 examples/gnuradio_dvbt.py video.ts tcp://127.0.0.1:5000
blindlink decode gnuradio:connect:tcp://127.0.0.1:5000 --waveform dvbt --output received.ts
"""

import argparse

from gnuradio import blocks, digital, dtv, gr, zeromq

CONSTELLATIONS = {"qpsk": dtv.MOD_QPSK, "16qam": dtv.MOD_16QAM, "64qam": dtv.MOD_64QAM}
CODES = {"1/2": dtv.C1_2, "2/3": dtv.C2_3, "3/4": dtv.C3_4, "5/6": dtv.C5_6, "7/8": dtv.C7_8}
GUARDS = {32: dtv.GI_1_32, 16: dtv.GI_1_16, 8: dtv.GI_1_8, 4: dtv.GI_1_4}  # by how many fit into the FFT
MODES = {2048: (dtv.T2k, 1512), 8192: (dtv.T8k, 6048)}  # with their data cells, by the size of the FFT
OUTER_CODE = {"p": 2, "m": 8, "gfpoly": 0x11D, "n": 255, "k": 239, "t": 8, "s": 51, "blocks": 8}


def modulator(constellation="qpsk", code="1/2", guard_samples=512, fft_size=2048):
    """Return the blocks from transport stream to samples."""
    mode, data_cells = MODES[fft_size]
    modulation = (CONSTELLATIONS[constellation], dtv.NH)
    rate = CODES[code]
    signalled = (*modulation, rate, dtv.C1_2, GUARDS[fft_size // guard_samples], mode, 0, 0)
    outer = [
        dtv.dvbt_energy_dispersal(1),
        dtv.dvbt_reed_solomon_enc(**OUTER_CODE),
        dtv.dvbt_convolutional_interleaver(136, 12, 17),
    ]
    inner = [
        dtv.dvbt_inner_coder(1, data_cells, *modulation, rate),
        dtv.dvbt_bit_inner_interleaver(data_cells, *modulation, mode),
        dtv.dvbt_symbol_inner_interleaver(data_cells, mode, 1),
        dtv.dvbt_map(data_cells, *modulation, mode, 1),
    ]
    framer = dtv.dvbt_reference_signals(gr.sizeof_gr_complex, data_cells, fft_size, *signalled)
    return [*outer, *inner, framer, digital.ofdm_cyclic_prefixer(fft_size, fft_size + guard_samples)]


def run(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    graph.run()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("transport_stream")
    parser.add_argument("destination", help="a ZeroMQ address to bind, or a file")
    parser.add_argument("--constellation", choices=CONSTELLATIONS, default="qpsk")
    parser.add_argument("--code", choices=CODES, default="1/2")
    parser.add_argument("--fft-size", type=int, choices=MODES, default=2048)
    parser.add_argument("--guard-samples", type=int, help="1/4 (the default), 1/8, 1/16 or 1/32 of the FFT")
    options = parser.parse_args()
    guard_samples = options.guard_samples or options.fft_size // 4
    if options.fft_size / guard_samples not in GUARDS:
        parser.error(f"--guard-samples is one of {[options.fft_size // divisor for divisor in GUARDS]}")
    if "://" in options.destination:
        sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, options.destination, hwm=8)
    else:
        sink = blocks.file_sink(gr.sizeof_gr_complex, options.destination)
    source = blocks.file_source(gr.sizeof_char, options.transport_stream)
    run(source, *modulator(options.constellation, options.code, guard_samples, options.fft_size), sink)
