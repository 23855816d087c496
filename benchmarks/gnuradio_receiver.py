"""gr-dtv's DVB-T receiver (2k, rate 1/2, guard 1/4), from a file to a file. Run it with GNU Radio's Python."""

import sys
from pathlib import Path

from gnuradio import blocks, dtv, fft, gr

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from gnuradio_dvbt import CONSTELLATIONS, DATA_CELLS, FFT_SIZE, OUTER_CODE, run

GUARD_SAMPLES = 512
CARRIERS = 1705
ASSUMED_SNR_DB = 30


def receive(samples, transport_stream, constellation="qpsk"):
    modulation = (CONSTELLATIONS[constellation], dtv.NH)
    signalled = (*modulation, dtv.C1_2, dtv.C1_2, dtv.GI_1_4, dtv.T2k, 0, 0)
    cells = [
        dtv.dvbt_ofdm_sym_acquisition(1, FFT_SIZE, CARRIERS, GUARD_SAMPLES, ASSUMED_SNR_DB),
        fft.fft_vcc(FFT_SIZE, True, [], True),
        dtv.dvbt_demod_reference_signals(gr.sizeof_gr_complex, FFT_SIZE, DATA_CELLS, *signalled),
    ]
    inner = [
        dtv.dvbt_demap(DATA_CELLS, *modulation, dtv.T2k, 1),
        dtv.dvbt_symbol_inner_interleaver(DATA_CELLS, dtv.T2k, 0),
        dtv.dvbt_bit_inner_deinterleaver(DATA_CELLS, *modulation, dtv.T2k),
        blocks.vector_to_stream(gr.sizeof_char, DATA_CELLS),
        dtv.dvbt_viterbi_decoder(*modulation, dtv.C1_2, 768),
    ]
    outer = [
        dtv.dvbt_convolutional_deinterleaver(136, 12, 17),
        dtv.dvbt_reed_solomon_dec(**OUTER_CODE),
        dtv.dvbt_energy_descramble(8),
    ]
    sink = blocks.file_sink(gr.sizeof_char, transport_stream)
    run(blocks.file_source(gr.sizeof_gr_complex, samples), *cells, *inner, *outer, sink)
    sink.close()


if __name__ == "__main__":
    receive(*sys.argv[1:])
