"""The two pictures behind `inspect`'s verdict."""

from pathlib import Path

import numpy as np

from blindlink.inspection.findings import Inspection
from blindlink.inspection.levels import periodograms
from blindlink.plots import new_figure, save

_BINS = 256
_ROWS = 400
_SHOWN_SYMBOLS = 2000
_RANGE_DB = 45


def save_plot(path: Path, inspection: Inspection) -> None:
    verdict = inspection.verdict()
    figure = new_figure(2, 1, verdict[0].upper() + verdict[1:])
    spectrogram, correlation = figure.subplots(1, 2)
    lengths = inspection.lengths()
    samples = inspection.samples[0, : int(_SHOWN_SYMBOLS * sum(lengths)) if lengths else None]
    powers = periodograms(samples, _BINS)
    powers = powers[: len(powers) // (step := -(-len(powers) // _ROWS)) * step].reshape(-1, step, _BINS).mean(axis=1)
    levels_db = 10 * np.log10(np.fft.fftshift(powers, 1) / (powers.max() + 1e-37) + 1e-12)
    rate_hz = inspection.rate_hz
    width, duration = (rate_hz / 1e6, len(samples) / rate_hz * 1e3) if rate_hz else (1, len(samples))
    lowest_db = max(float(np.quantile(levels_db, 0.02)), -_RANGE_DB)
    image = spectrogram.imshow(levels_db, aspect="auto", extent=(-width / 2, width / 2, duration, 0), vmin=lowest_db)
    figure.colorbar(image, label="dB")
    for edge in inspection.band_cycles() or ():
        spectrogram.axvline(((edge + 0.5) % 1 - 0.5) * width, color="white", linestyle="--", linewidth=1)
    spectrogram.set(
        title="Spectrogram",
        xlabel="Frequency (MHz)" if rate_hz else "Frequency (cycles a sample)",
        ylabel="Time (ms)" if rate_hz else "Time (samples)",
    )
    if inspection.profile is not None:
        sizes = np.abs(inspection.profile[: int(3 * lengths[0]) if lengths else None])
        correlation.plot(np.arange(1, len(sizes)), sizes[1:], linewidth=0.8)
        correlation.set_ylim(0, 1.3 * sizes[len(sizes) // 20 + 1 :].max(initial=1e-3))
    if lengths:
        correlation.axvline(lengths[0], color="grey", linestyle=":", zorder=0, label=f"FFT of {lengths[0]:g} samples")
        correlation.legend(fontsize=7.5)
    correlation.set(title="Correlation, after whitening", xlabel="Lag (samples)", ylabel="Magnitude")
    save(figure, path)
