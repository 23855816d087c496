"""A sweep as a table, JSON, CSV or a plot."""

import csv
import dataclasses
import io
import itertools
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from blindlink.plots import Curve, Panel
from blindlink.simulation.statistics import Interval
from blindlink.simulation.sweep import Point
from receiver.scoring.tally import decibels

_RATES = ("ber", "packet_error_rate", "nmse", "aligned_nmse", "goodput_bits_per_second", "missed_share")
_AXIS_LABELS = {"ebn0_db": "Eb/N0 (dB)", "snr_db": "SNR (dB)", "doppler_hz": "Doppler (Hz)"}


def as_row(point: Point) -> dict[str, Any]:
    """Flatten the intervals, and give NMSE in decibels."""
    row: dict[str, Any] = {}
    for field in dataclasses.fields(point):
        value = getattr(point, field.name)
        if field.name not in _RATES:
            row[field.name] = value
            continue
        in_db = field.name.endswith("nmse")
        for suffix, end in zip(("", "_low", "_high"), value or (None,) * 3, strict=True):
            row[field.name + "_db" * in_db + suffix] = decibels(end) if in_db else end
    return row


def as_csv(points: Sequence[Point]) -> bytes:
    rows = [as_row(point) for point in points]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    for row in rows:  # a spreadsheet would take such a name for a formula
        writer.writerow(row | {"estimator": "'" * row["estimator"].startswith(tuple("=+-@\t\r")) + row["estimator"]})
    return text.getvalue().encode()


def _cell(value: float | None, pattern: str) -> str:
    return "-" if value is None else format(value, pattern)


def _percent(share: float | None) -> str:
    """A share that is not zero never reads as zero."""
    return "-" if share is None else f"{100 * share:.3g}%"


def as_table(points: Sequence[Point], axes: Sequence[str]) -> Table:
    caption = (
        f"Warm-up: {points[0].warmup_symbols} symbols. Missed: bursts never found, which NMSE leaves out. "
        "Lock: median symbols before the first with an NMSE below -10 dB, however late it was decoded. "
        "Output: median symbols of input until the first good packet came out."
    )
    if not all(point.enough_errors for point in points):
        caption += " * Too few errors: raise --max-draws."
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0, caption=caption, caption_justify="left")
    table.add_column("estimator")
    figures = ("BER", "95% interval", "PER", "NMSE dB", "missed", "Mb/s", "lock", "output", "draws")
    for heading in (*map(_AXIS_LABELS.get, axes), *figures):
        table.add_column(heading or "", justify="right")
    for row in map(as_row, points):
        table.add_row(
            Text(row["estimator"]),
            *(_cell(row[axis], "g") for axis in axes),
            _cell(row["ber"], ".2e") + ("" if row["enough_errors"] else "*"),
            f"{row['ber_low']:.1e} to {row['ber_high']:.1e}" if row["ber_high"] else "-",
            _cell(row["packet_error_rate"], ".2g"),
            _cell(row["nmse_db"], ".1f"),
            _percent(row["missed_share"]),
            _cell(row["goodput_bits_per_second"] / 1e6, ".2f"),
            _cell(row["lock_symbols"], "g"),
            _cell(row["first_output_symbols"], "g"),
            str(row["draws"]),
        )
    return table


def as_panels(points: Sequence[Point], axes: Sequence[str]) -> list[Panel]:
    """The first axis is horizontal. A second one splits the curves."""

    def label(point: Point) -> str:
        return point.estimator + "".join(f", {getattr(point, axis):g} Hz" for axis in axes[1:])

    def curves(rate: str, scale: float = 1.0) -> list[Curve]:
        made = []
        for name, group in itertools.groupby(points, label):
            pairs = [(getattr(point, axes[0]), getattr(point, rate)) for point in group]
            shown = [(x, Interval(*(scale * (end or 0) for end in y))) for x, y in pairs if y and x is not None]
            values, low, high = ([y[end] or 0.0 for _, y in shown] for end in range(3))
            made += [Curve(name, [x for x, _ in shown], values, low, high)] if shown else []
        return made

    panels = [
        Panel("", _AXIS_LABELS[axes[0]], "BER", curves("ber")),
        Panel("", _AXIS_LABELS[axes[0]], "Packet error rate", curves("packet_error_rate")),
        Panel("", _AXIS_LABELS[axes[0]], "NMSE", curves("nmse")),
        Panel("", _AXIS_LABELS[axes[0]], "Goodput (Mb/s)", curves("goodput_bits_per_second", 1e-6), logarithmic=False),
    ]
    if any(point.missed_share and point.missed_share.value for point in points):
        missed = Panel(
            "", _AXIS_LABELS[axes[0]], "Missed bursts, not in NMSE", curves("missed_share"), logarithmic=False
        )
        panels.insert(3, missed)
    return panels
