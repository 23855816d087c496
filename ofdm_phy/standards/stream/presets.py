"""The waveforms of the five papers, and our own."""

from typing import Any

from ofdm_phy.standards.grids import GRID_2K, WLAN_GRID

PRESETS: dict[str, dict[str, Any]] = {
    "precoded": {
        "fft_size": 64,
        "guard_samples": 8,
        "sample_rate_hz": 20e6,
        "burst_symbols": 400,
        "pilots": [{"carriers": "0"}],
        "precoder_amplitude": 0.6,
    },
    "hiperlan2": {**WLAN_GRID, "burst_symbols": 500},
    "sparse-pilots": {
        "fft_size": 64,
        "guard_samples": 16,
        "sample_rate_hz": 20e6,
        "burst_symbols": 400,
        "pilots": [{"carriers": "::4", "symbols": "::4"}],
    },
    "mixed-psk": {**GRID_2K, "code": "1/2", "mixed_psk": 3, "max_delay_samples": 91.5},  # 10 us
    "anchored-2k": {**GRID_2K, "code": "1/2", "mixed_psk": 3, "mixed_symbols": "0"},
    "anchored-64": {
        **WLAN_GRID,
        "pilots": [],
        "training_symbols": 0,
        "burst_symbols": 256,
        "code": "1/2",
        "word_symbols": 32,
        "mixed_psk": 3,
        "mixed_symbols": "0:31",
    },
}
