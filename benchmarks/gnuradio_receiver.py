"""gr-dtv's DVB-T receiver, from a file to a file. Run it with GNU Radio's Python.

gnuradio_receiver.py IN.cf32 OUT.ts [CONSTELLATION [CODE [GUARD_SAMPLES [FFT_SIZE]]]]
"""

import sys
from pathlib import Path

from gnuradio import blocks, dtv, fft, gr

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from gnuradio_dvbt import CODES, CONSTELLATIONS, GUARDS, MODES, OUTER_CODE, run

ASSUMED_SNR_DB = 30


def receive(samples, transport_stream, constellation="qpsk", code="1/2", guard_samples=512, fft_size=2048):
    mode, data_cells = MODES[fft_size]
    carriers = 1704 * fft_size // 2048 + 1
    rate = CODES[code]
    modulation = (CONSTELLATIONS[constellation], dtv.NH)
    signalled = (*modulation, rate, rate, GUARDS[fft_size // guard_samples], mode, 0, 0)
    cells = [
        dtv.dvbt_ofdm_sym_acquisition(1, fft_size, carriers, guard_samples, ASSUMED_SNR_DB),
        fft.fft_vcc(fft_size, True, [], True),
        dtv.dvbt_demod_reference_signals(gr.sizeof_gr_complex, fft_size, data_cells, *signalled),
    ]
    inner = [
        dtv.dvbt_demap(data_cells, *modulation, mode, 1),
        dtv.dvbt_symbol_inner_interleaver(data_cells, mode, 0),
        dtv.dvbt_bit_inner_deinterleaver(data_cells, *modulation, mode),
        blocks.vector_to_stream(gr.sizeof_char, data_cells),
        dtv.dvbt_viterbi_decoder(*modulation, rate, 768),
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
    receive(*sys.argv[1:5], *map(int, sys.argv[5:]))
