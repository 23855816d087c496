"""The waveforms of 802.11a/g and of 802.11p, which is the same at half the clock; and their rates."""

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
