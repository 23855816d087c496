"""The waveform of DAB's mode I, and the sizes that follow from it."""

from typing import Any

CARRIERS = 1536
FRAME_SYMBOLS = 76
FIC_SYMBOLS = 3
CIFS_PER_FRAME = 4
CIF_SYMBOLS = 18
CIF_UNITS = 864
UNIT_BITS = 64
CIF_BITS = CIF_UNITS * UNIT_BITS
FIB_BYTES = 32
FIBS_PER_CIF = 3
FIC_BYTES = FIBS_PER_CIF * FIB_BYTES
"""With each common interleaved frame, or CIF."""

PRESETS: dict[str, dict[str, Any]] = {
    "dab": {
        "framing": "dab",
        "fft_size": 2048,
        "guard_samples": 504,
        "sample_rate_hz": 2.048e6,
        "carriers": "-768:-1,1:768",
        "burst_symbols": FRAME_SYMBOLS,
        "training_symbols": 1,
        "gap_samples": 2656,  # the null symbol
        "code": "1/2",
        "window_advance_samples": 4,  # networks use the whole guard
    },
}
