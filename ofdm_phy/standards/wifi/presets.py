"""The waveforms of 802.11a/g, of 802.11p, which is the same at half the clock, and of 802.11n; and their rates."""

from typing import Any

from ofdm_phy.standards.grids import WLAN_GRID

PRESETS: dict[str, dict[str, Any]] = {
    "wifi": {
        **WLAN_GRID,
        "framing": "wifi",
        "code": "1/2",
        "gap_samples": 320,
        # Radio filters spread a path to both sides, so the window starts well inside the guard.
        "window_advance_samples": 4,
        "max_delay_samples": 14,
    },
}
PRESETS["wifi-p"] = {**PRESETS["wifi"], "sample_rate_hz": 10e6}
PRESETS["wifi-n"] = {**PRESETS["wifi"], "carriers": "-28:-1,1:28", "training_symbols": 1}

HT_MODES = (
    *(("bpsk", "1/2"), ("qpsk", "1/2"), ("qpsk", "3/4"), ("16qam", "1/2")),
    *(("16qam", "3/4"), ("64qam", "2/3"), ("64qam", "3/4"), ("64qam", "5/6")),
)
"""By 802.11n's modulation and coding scheme, or MCS."""

WIFI_RATES_MBPS = {
    6: ("bpsk", "1/2"),
    9: ("bpsk", "3/4"),
    12: ("qpsk", "1/2"),
    18: ("qpsk", "3/4"),
    24: ("16qam", "1/2"),
    36: ("16qam", "3/4"),
    48: ("64qam", "2/3"),
    54: ("64qam", "3/4"),
}
