"""Run `decode` and print its result, in constant memory."""

import contextlib
import hashlib
import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

from blindlink.channel_export import ChannelExport
from blindlink.channel_plot import ChannelPlot
from blindlink.cli.progress import progress, warn
from blindlink.decoding.passes import open_pass
from blindlink.decoding.results import Account, DecodedBurst
from blindlink.diagnosis import likely_cause
from blindlink.inspection.findings import Inspection
from blindlink.offline import Decoding
from ofdm_link import payloads
from ofdm_link.files import replacing
from ofdm_link.recordings.gaps import FilePositions
from ofdm_phy.packets import Packet
from ofdm_phy.standards.base import Directory
from receiver.scoring.tally import Tally
from receiver.survey.recording import Surveyed

_STANDARD_OUTPUT = Path("-")
_TONE = "{frequency_hz:.0f} Hz at {power_db:.1f} dB"
_FINDINGS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "tones": ("tones", lambda tones: ", ".join(map(_TONE.format_map, tones))),
    "has_neighbour": ("neighbour", lambda _: "filtered out"),
    "blanked_samples": ("blanked samples", str),
    "gain_steps": ("gain steps", str),
    "drops": ("drops", str),
    "noisy_carriers_share": ("noisy carriers", "{:.2%}".format),
    "noisy_symbols_share": ("noisy symbols", "{:.2%}".format),
    "iq_image_db": ("iq image", "{:.1f} dB".format),
    "antenna_noise_db": ("antenna noise", lambda levels: ", ".join(map("{:.1f} dB".format, levels))),
}


class Outputs(NamedTuple):
    payload: Path | None
    as_json: bool
    service: str | None
    channel: Path | None
    plot: Path | None


class _NothingDecodedError(Exception):
    """Leaves the output file as it was."""


def _entry(packet: Packet, burst: DecodedBurst, decoding: Decoding, positions: FilePositions) -> dict[str, Any]:
    stream_sample = round(packet.start_sample * decoding.sample_rate_hz / decoding.waveform.sample_rate_hz)
    return {
        "start_sample": positions.of(stream_sample),
        **({"stream_sample": stream_sample} if positions.gaps else {}),
        "length": len(packet.payload),
        "crc_ok": packet.crc_ok,
        "sha256": hashlib.sha256(packet.payload).hexdigest(),
        **({"rate_mbps": packet.rate_mbps} if packet.rate_mbps else {}),
        **(packet.ht._asdict() if packet.ht else {}),
        "snr_db": _rounded(burst.snr_db, 1),
        "carrier_offset_hz": _rounded(burst.carrier_offset_hz, 1),
    }


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits) + 0.0


def _deliver(
    decoding: Decoding,
    bursts: Iterable[DecodedBurst],
    directory: Directory,
    payload: IO[bytes] | None,
    listing: IO[str] | None,
) -> tuple[Tally, int]:
    """Return the totals, and how many good packets were idle."""
    total = Tally()
    idle = 0
    separator = ""
    positions = FilePositions(decoding.recording.metadata.gaps())
    for burst in bursts:
        total += burst.tally
        wanted = directory.select(burst.contents)
        packets = [packet for packet in burst.packets if packet.payload]
        idle += len(burst.packets) - len(packets)
        if payload:
            payload.write(payloads.file_contents(decoding.waveform, wanted, burst.snr_db))
            if decoding.recording.is_live:
                payload.flush()
        if listing and packets:
            entries = (json.dumps(_entry(packet, burst, decoding, positions)) for packet in packets)
            listing.write(separator + ",\n".join(entries))
            separator = ",\n"
    return total, idle


def _open_output(output: Path | None, is_live: bool) -> contextlib.AbstractContextManager[IO[bytes] | None]:
    """What a live source gives is written as it comes, so that a player can follow it."""
    if output is None:
        return contextlib.nullcontext()
    if output == _STANDARD_OUTPUT:
        return contextlib.nullcontext(sys.stdout.buffer)
    return output.open("wb") if is_live else replacing(output)


def run_decode(decoding: Decoding, outputs: Outputs, inspection: Inspection | None, cores: int | None) -> bool:
    """Return whether any packet was good, and the service was there."""
    is_live = decoding.recording.is_live
    output, as_json, service, channel_output, plot = outputs
    report = sys.stderr if output == _STANDARD_OUTPUT else sys.stdout
    directory = decoding.waveform.standard.new_directory(service)
    estimator = decoding.new_receiver().recipes[0].name
    savers: list[ChannelExport | ChannelPlot] = [ChannelPlot(plot)] if plot else []
    savers += [ChannelExport(channel_output, decoding, estimator)] if channel_output else []
    with tempfile.TemporaryFile("w+") as listing:
        with (
            contextlib.suppress(_NothingDecodedError),
            open_pass(decoding, [saver.add for saver in savers], cores) as decoder,
            _open_output(output, is_live) as file,
        ):
            if file:
                file.write(decoding.waveform.standard.container.file_header)
            with progress("Decoding") as tell:
                total, idle = _deliver(decoding, decoder.bursts(tell), directory, file, listing if as_json else None)
            if not total.packets_good or directory.complaint():
                raise _NothingDecodedError
        account = decoder.account()
        summary = _summarise(account, estimator, total, idle) | _summarise_air(account.surveyed)
        if as_json:
            listing.seek(0)
            report.write('{"version": 1, "packets": [\n')
            shutil.copyfileobj(listing, report)
            print(f'\n], "summary": {json.dumps(summary | directory.summary())}}}', file=report)
        else:
            text = _as_text(summary, directory.lines())
            print(text.encode(report.encoding or "utf-8", "replace").decode(report.encoding or "utf-8"), file=report)
    for saver in savers:
        saver.save()
    for warning in decoding.recording.warnings:
        warn(warning)
    if not total.packets_good:
        with progress("Looking for the cause") as tell:
            cause = likely_cause(decoding, total, account.counts, inspection, tell)
        warn(f"no packet passed its CRC: {cause}")
    elif complaint := directory.complaint():
        warn(complaint)
    elif output and total.packets_bad:
        warn(f"{total.packets_bad} packet(s) failed their CRC, and are missing from {output}")
    return total.packets_good > 0 and not directory.complaint()


def _summarise(account: Account, estimator: str, total: Tally, idle: int) -> dict[str, Any]:
    return {
        "waveform": account.waveform.name,
        **{name: getattr(account.waveform, name) for name in account.waveform.standard.signalled_fields},
        "estimator": estimator,
        **account.counts,
        "packets": total.packets_good + total.packets_bad - idle,
        "packets_good": total.packets_good - idle,
        "packets_bad": total.packets_bad,
        "packets_idle": idle,
        "payload_bytes": total.payload_bytes,
        "snr_db": _rounded(total.snr_db, 1),
        "evm": _rounded(total.evm, 4),
    }


def _summarise_air(survey: Surveyed) -> dict[str, Any]:
    readings = survey.readings()
    return {
        "delay_spread_ns": None if readings.delay_spread_ns is None else round(readings.delay_spread_ns),
        "delay_span_ns": None if readings.delay_span_ns is None else round(readings.delay_span_ns),
        "interference": survey.interference().model_dump(),
    }


def _as_text(summary: dict[str, Any], listed: list[tuple[str, str]]) -> str:
    """Of the interference, only what was found gets a line."""
    shown = {name: value for name, value in summary.items() if value is not None and name != "interference"}
    for key, (name, wording) in _FINDINGS.items():
        if found := summary["interference"][key]:
            shown[name] = wording(found)
    return "\n".join(f"{name.replace('_', ' '):<16}{value}" for name, value in [*shown.items(), *listed])
