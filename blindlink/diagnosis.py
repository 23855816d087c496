"""Why a recording gave no packet: what the receiver saw, and then what `inspect` finds."""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from blindlink.inspection.findings import Inspection, inspect, options_for
from blindlink.offline import Decoding
from ofdm_link.recordings import Recording, open_recording
from ofdm_phy.models import InputError
from ofdm_phy.standards.registry import presets
from ofdm_phy.waveform import Waveform
from receiver.scoring.tally import Tally

_DATATYPES = ("cf32", "ci16", "ci8", "cu8", "ci16_be")
_SAME_SHIFT_SPACINGS = 0.5

Report = Callable[[float, float | None], None]


def likely_cause(
    decoding: Decoding, total: Tally, counts: Counter[str], inspection: Inspection | None, report: Report
) -> str:
    """`inspection` is given where it has been made already."""
    standard = decoding.waveform.standard
    for mode, title in standard.unsupported_modes.items():
        if counts[mode]:
            return f"the signal is {title}, which blindlink does not receive"
    with contextlib.suppress(InputError):
        if (carried := decoding.recording.metadata.waveform()) and (fields := _differences(carried, decoding.waveform)):
            return f"the recording says that its waveform has {fields}; leave out --waveform and --set"
    if total.convincing_bursts and total.snr_db is not None:
        return (
            f"the signal was found, at an SNR of {total.snr_db:.0f} dB, but every packet has errors; "
            "it is too weak, or its code or packet size differs from the waveform's"
        )
    for name, cause in standard.failure_causes.items():
        if counts[name] and not total.bursts:
            return cause
    if decoding.recording.is_live:
        return "the cause is unknown; record the source, and give that to `blindlink inspect`"
    inspection = inspection or inspect(decoding.recording, report=report)
    if advice := _advice(inspection, decoding):
        return advice
    if inspection.levels and not (inspection.named and inspection.named.has_packets):
        for done, retyped in enumerate(_retyped(decoding.recording)):
            report(done, len(_DATATYPES))
            with contextlib.suppress(InputError):
                if (named := inspect(retyped).named) and named.has_packets:
                    options = " ".join(options_for(named.decoding))
                    return f"the sample format is wrong; try --format {retyped.datatype} {options}"
    if inspection.named and inspection.named.has_packets:
        return f"the cause is unknown: it decodes with {' '.join(options_for(inspection.named.decoding))} alone"
    return inspection.verdict()


def _advice(inspection: Inspection, used: Decoding) -> str | None:
    """Name what `inspect` would do otherwise."""
    if not (named := inspection.named) or not (named.has_packets or named.obstacle is None):
        return None
    found = named.decoding
    is_same_standard = named.standard == used.waveform.framing or found.waveform.name == used.waveform.name
    if is_same_standard and not found.recording.sample_rate_hz:  # only the ratio of the rates was measured
        rate_hz = found.sample_rate_hz * used.waveform.sample_rate_hz / found.waveform.sample_rate_hz
        shift_hz = found.shift_hz * rate_hz / found.sample_rate_hz
        found = dataclasses.replace(found, waveform=used.waveform, sample_rate_hz=rate_hz, shift_hz=shift_hz)
    ratios = [each.sample_rate_hz / each.waveform.sample_rate_hz for each in (found, used)]
    spacing_hz = found.waveform.sample_rate_hz / found.waveform.fft_size
    wrong = {
        "the spectrum is the other way round": found.mirror != used.mirror,
        "the sample rate or the channel's width is wrong": abs(ratios[0] / ratios[1] - 1) > 1e-4,
        "the signal is off centre": abs(found.shift_hz - used.shift_hz) > _SAME_SHIFT_SPACINGS * spacing_hz,
    }
    causes = [cause for cause, applies in wrong.items() if applies] if is_same_standard else ["it is another waveform"]
    if not causes or found.waveform.name not in presets():
        return None
    return f"{', and '.join(causes)}; try {' '.join(options_for(found))}"


def _retyped(recording: Recording) -> Iterator[Recording]:
    for datatype in _DATATYPES if recording.datatype else ():
        if datatype != recording.datatype:
            with contextlib.suppress(InputError):
                yield open_recording(Path(recording.path), datatype)


def _differences(carried: Waveform, used: Waveform) -> str:
    """Name what differs in the signal. What a receiver finds for itself, or only assumes, does not count."""
    if carried.name != used.name and carried.name in presets():
        return f"the name {carried.name}, as in --waveform {carried.name}"
    own = {name: getattr(carried, name) for name in ("framing", *carried.standard.told_fields)}
    return ", ".join(f"{name} = {value!s:.40}" for name, value in own.items() if value != getattr(used, name))
