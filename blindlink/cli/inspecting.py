"""Run `inspect`, and print its result."""

import json
import shlex
from pathlib import Path
from typing import Any

from blindlink.cli.progress import progress, warn
from blindlink.inspection.findings import Inspection, inspect
from blindlink.inspection.plot import save_plot
from ofdm_link.files import replacing
from ofdm_link.recordings import Recording

_LINES = {
    "sample_rate_hz": ("sample rate", "{:.9g} Hz"),
    "fft_size": ("FFT", "{:g} samples"),
    "guard_samples": ("guard", "{:g} samples"),
    "carrier_spacing_hz": ("carrier spacing", "{:.6g} Hz"),
    "used_carriers": ("carriers", "{}, from edge to edge"),
    "bandwidth_hz": ("bandwidth", "{} Hz"),
    "centre_hz": ("centre", "{:+} Hz"),
    "centre_cycles_per_sample": ("centre", "{:+g} cycles a sample"),
    "snr_db": ("SNR", "about {:.0f} dB"),
    "dc_db": ("DC", "{:.0f} dB"),
    "clipped_share": ("clipped", "{:.2%}"),
}


def inspect_with_progress(recording: Recording, sample_rate_hz: float | None) -> Inspection:
    with progress("Inspecting") as report:
        return inspect(recording, sample_rate_hz, report)


def run_inspect(
    inspection: Inspection, source_words: list[str], as_json: bool, plot: Path | None, waveform_output: Path | None
) -> bool:
    """`source_words` are the recording and its options, as given. Return whether there is OFDM in it."""
    findings = inspection.as_json()
    if options := inspection.options():
        findings["command"] = shlex.join(["blindlink", "decode", *source_words, *options])
    print(json.dumps(findings) if as_json else _as_text(findings))
    if plot:
        save_plot(plot, inspection)
    if waveform_output and (text := inspection.waveform_file()):
        with replacing(waveform_output) as file:
            file.write(text.encode())
    elif waveform_output:
        warn(f"there is no grid to write to {waveform_output}")
    for warning in inspection.recording.warnings:
        warn(warning)
    return bool(findings["is_ofdm"])


def _as_text(findings: dict[str, Any]) -> str:
    shown = {name: value for name, value in findings.items() if value is not None}
    if "centre_hz" in shown:
        del shown["centre_cycles_per_sample"]
    lines = [(heading, wording.format(shown[name])) for name, (heading, wording) in _LINES.items() if name in shown]
    if findings["is_ofdm"]:
        lines.append(("timing", "bursts" if findings["bursts"] else "continuous"))
    if findings["mirrored"]:
        lines.append(("spectrum", "mirrored"))
    verdict = findings["verdict"]
    closing = ["", f"{verdict[0].upper()}{verdict[1:]}.", *([findings["command"]] if findings["command"] else [])]
    return "\n".join([*(f"{heading:<16}{text}" for heading, text in lines), *closing])
