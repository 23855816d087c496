"""The waveform of DVB-T, and its modes."""

from typing import Any

from ofdm_phy.standards.grids import GRID_2K

# ETSI EN 300 744, 2k mode. It numbers the carriers from 0 to 1704.
_DVBT_CONTINUAL = (
    *(0, 48, 54, 87, 141, 156, 192, 201, 255, 279, 282, 333, 432, 450, 483, 525, 531, 618, 636, 714, 759, 765, 780),
    *(804, 873, 888, 918, 939, 942, 969, 984, 1050, 1101, 1107, 1110, 1137, 1140, 1146, 1206, 1269, 1323, 1377, 1491),
    *(1683, 1704),
)
DVBT_SIGNALLING = (34, 50, 209, 346, 413, 569, 595, 688, 790, 901, 1073, 1219, 1262, 1286, 1469, 1594, 1687)
DVBT_GRID: dict[str, Any] = {
    **GRID_2K,
    "carriers": "-852:852",
    "pilots": [
        *({"carriers": f"{3 * n - 852}::12", "symbols": f"{n}::4", "power": 16 / 9} for n in range(4)),
        {"carriers": [carrier - 852 for carrier in _DVBT_CONTINUAL], "power": 16 / 9},
        {"carriers": [carrier - 852 for carrier in DVBT_SIGNALLING]},
    ],
}

PRESETS: dict[str, dict[str, Any]] = {
    "dvbt": {**DVBT_GRID, "pilots": DVBT_GRID["pilots"][:-1], "framing": "dvbt", "burst_symbols": 68, "code": "1/2"},
}

# In the order in which DVB-T's signalling numbers them.
DVBT_CHOICES: dict[str, tuple[Any, ...]] = {
    "constellation": ("qpsk", "16qam", "64qam"),
    "code": ("1/2", "2/3", "3/4", "5/6", "7/8"),
    "guard_samples": (64, 128, 256, 512),
}
