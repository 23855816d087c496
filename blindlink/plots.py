"""Figures of curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ofdm_link.files import replacing
from ofdm_phy.arrays import Array
from ofdm_phy.models import unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
_MARKERS = "os^vD<>p"

Values = Sequence[float] | Array


@dataclass(frozen=True)
class Curve:
    label: str
    x: Values
    y: Values
    low: Values | None = None
    high: Values | None = None


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    logarithmic: bool = True
    logarithmic_x: bool = False


def plot_format(path: Path) -> str:
    extension = path.suffix.lower().removeprefix(".")
    if extension not in _FORMATS:
        raise unknown("plot format", extension, _FORMATS)
    return extension


def new_figure(columns: int, rows: int, title: str) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(4.8 * columns, 3.7 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def save(figure: "Figure", path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=plot_format(path), dpi=100)


def save_figure(path: Path, panels: Sequence[Panel], title: str) -> None:
    columns = 2 if len(panels) in (2, 4) else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = new_figure(columns, rows, title)
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        lines = []
        for number, curve in enumerate(panel.curves):
            values = np.array(curve.y, float)
            if panel.logarithmic:
                values[values <= 0] = np.nan
            is_bound = curve.label.startswith(("known", "bound"))
            marker = _MARKERS[number % len(_MARKERS)] if len(values) < 25 and not is_bound else ""
            lines += axes.plot(curve.x, values, linestyle="--" if is_bound else "-", marker=marker, markersize=4)
            if curve.low is not None and curve.high is not None:
                low = np.where(np.array(curve.low) > 0, curve.low, values / 10 if panel.logarithmic else 0)
                axes.fill_between(curve.x, low, curve.high, color=lines[-1].get_color(), alpha=0.15, linewidth=0)
        if panel.logarithmic and any((np.array(curve.y) > 0).any() for curve in panel.curves):
            axes.set_yscale("log")
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xscale="log" if panel.logarithmic_x else "linear")
        axes.set_title(panel.title, fontsize=10)
        axes.grid(alpha=0.3)
        if lines:
            axes.legend(lines, [curve.label.replace("$", r"\$") for curve in panel.curves], fontsize=7.5)
    save(figure, path)
