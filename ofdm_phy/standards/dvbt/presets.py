"""The waveforms of DVB-T, and its modes."""

from typing import Any

from ofdm_phy.standards.grids import GRID_2K

# ETSI EN 300 744 numbers the carriers from 0. The 8k mode repeats the 2k mode's tables, every 1704 carriers.
_TABLE_CARRIERS = 1704
_CONTINUAL = (
    *(0, 48, 54, 87, 141, 156, 192, 201, 255, 279, 282, 333, 432, 450, 483, 525, 531, 618, 636, 714, 759, 765, 780),
    *(804, 873, 888, 918, 939, 942, 969, 984, 1050, 1101, 1107, 1110, 1137, 1140, 1146, 1206, 1269, 1323, 1377, 1491),
    1683,
)
_SIGNALLING = (34, 50, 209, 346, 413, 569, 595, 688, 790, 901, 1073, 1219, 1262, 1286, 1469, 1594, 1687)

# These two are in the order in which DVB-T's signalling numbers them.
MODE_NAMES = {2048: "dvbt", 8192: "dvbt-8k"}
"""Each mode's preset, by the size of its FFT."""
_GUARD_DIVISORS = (32, 16, 8, 4)


def choices(fft_size: int) -> dict[str, tuple[Any, ...]]:
    """Return the values of each field that is signalled, in the signalling's order."""
    return {
        "constellation": ("qpsk", "16qam", "64qam"),
        "code": ("1/2", "2/3", "3/4", "5/6", "7/8"),
        "guard_samples": tuple(fft_size // divisor for divisor in _GUARD_DIVISORS),
        "fft_size": tuple(MODE_NAMES),
    }


def _last_column(fft_size: int) -> int:
    return _TABLE_CARRIERS * fft_size // 2048


def _repeated(table: tuple[int, ...], fft_size: int) -> list[int]:
    return [first + column for first in range(0, _last_column(fft_size), _TABLE_CARRIERS) for column in table]


def signalling_columns(fft_size: int) -> list[int]:
    return _repeated(_SIGNALLING, fft_size)


def mode_grid(fft_size: int) -> dict[str, Any]:
    """Return the fields that the mode fixes."""
    edge = _last_column(fft_size) // 2
    continual = [column - edge for column in _repeated(_CONTINUAL, fft_size)]
    return {
        "fft_size": fft_size,
        "carriers": f"{-edge}:{edge}",
        "pilots": [
            *({"carriers": f"{3 * n - edge}::12", "symbols": f"{n}::4", "power": 16 / 9} for n in range(4)),
            {"carriers": [*continual, edge], "power": 16 / 9},
        ],
    }


PRESETS: dict[str, dict[str, Any]] = {
    name: {**GRID_2K, **mode_grid(size), "guard_samples": size // 4}
    | {"framing": "dvbt", "burst_symbols": 68, "code": "1/2"}
    for size, name in MODE_NAMES.items()
}

DVBT_GRID: dict[str, Any] = {**GRID_2K, **mode_grid(2048)}
"""The 2k mode's grid for blindlink's own packets, with pilots in place of the signalling."""
DVBT_GRID["pilots"].append({"carriers": [column - _TABLE_CARRIERS // 2 for column in _SIGNALLING]})
