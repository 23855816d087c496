"""Carrier grids that several standards share, as fields of `Waveform`."""

from typing import Any

WLAN_GRID: dict[str, Any] = {
    "fft_size": 64,
    "guard_samples": 16,
    "sample_rate_hz": 20e6,
    "carriers": "-26:-1,1:26",
    "pilots": [{"carriers": "-21,-7,7,21"}],
    "training_symbols": 2,
}

GRID_2K: dict[str, Any] = {
    "fft_size": 2048,
    "guard_samples": 512,
    "sample_rate_hz": 64e6 / 7,
    "carriers": "-756:755",
    "burst_symbols": 8,
}
