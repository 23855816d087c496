"""Commands on recordings, and on live samples that are not frames."""

import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from blindlink.cli import options

_RECORDING_HELP = "SigMF, WAV, .mat, .npy, text, or raw samples such as .cf32; or live, - or gnuradio:connect:ADDRESS."
_PAYLOAD_HELP = (
    "The good packets' payload; a pcap for wifi, a transport stream for dvbt, ETI for dab. - is standard output."
)
_DEFAULT_WAVEFORM = "hiperlan2"
_OUTPUT_HELP = "SigMF (.sigmf-meta, .sigmf), .wav, or raw samples such as .cf32; or live, gnuradio:bind:ADDRESS."


def transmit(
    input_file: Annotated[Path, Option("--input", metavar="FILE", help="The bytes to send.")],
    output: Annotated[str, Option(metavar="RECORDING", help=_OUTPUT_HELP)],
    waveform: options.Waveform = _DEFAULT_WAVEFORM,
    overrides: options.Overrides = None,
    raw_format: options.Format = None,
    pace: Annotated[float, Option(min=0, help="Send at this fraction of the sample rate; 0 for flat out.")] = 0.0,
) -> None:
    """Turn a file into a recording."""
    from blindlink.cli.parsing import parse_waveform
    from blindlink.cli.progress import tracked
    from ofdm_link.recordings import Metadata
    from ofdm_link.sample_sinks import write_samples
    from ofdm_link.sample_sources import paced
    from ofdm_phy.formats import burst_format
    from transmitter.core import Transmitter

    chosen = parse_waveform(waveform, overrides)
    form = burst_format(chosen)
    sample_count = (input_file.stat().st_size // form.payload_bytes + 1) * form.sample_count
    with input_file.open("rb") as payload:
        blocks = tracked(
            (sent.samples for sent in Transmitter(chosen, payload).transmit_all()), sample_count, "Sending"
        )
        description = f"blindlink waveform {chosen.model_dump_json()}"
        write_samples(
            output,
            paced(blocks, pace * chosen.sample_rate_hz),
            chosen.sample_rate_hz,
            raw_format=raw_format,
            metadata=Metadata().with_description(description).with_waveform(chosen),
        )


def channel(
    source: Annotated[str, Argument(metavar="INPUT", help=_RECORDING_HELP)],
    output: Annotated[str, Argument(metavar="OUTPUT", help=_OUTPUT_HELP)],
    profile: options.Profile = "three-path",
    snr_db: Annotated[float | None, Option(help="25 by default; inf for no noise.")] = None,
    doppler_hz: Annotated[float | None, Option(help="10 by default.")] = None,
    antennas: options.Antennas = None,
    seed: options.Seed = None,
    overrides: options.ChannelOverrides = None,
    waveform: Annotated[
        str | None, Option(metavar="W", help="For an input that does not say: gives a raw one its sample rate.")
    ] = None,
    sample_rate: options.SampleRate = None,
    raw_format: options.Format = None,
    array: options.Array = None,
) -> None:
    """Pass a recording through the channel emulator."""
    from blindlink.cli.parsing import parse_channel, parse_source, parse_waveform, parse_waveform_of
    from blindlink.cli.progress import tracked, warn
    from blindlink.offline import fade, faded_metadata, sample_rate_of
    from ofdm_link.sample_sinks import write_samples
    from ofdm_phy.models import InputError

    settings = parse_channel(profile, overrides, snr_db=snr_db, doppler_hz=doppler_hz, antennas=antennas, seed=seed)
    recording, stop = parse_source(source, raw_format, array)
    chosen = parse_waveform_of(recording, waveform, None)
    with contextlib.suppress(InputError):  # naming the input's own preset must not lose what --set changed in it
        carried = recording.metadata.waveform()
        chosen = carried if carried and carried.name == waveform else chosen
    rate_hz = sample_rate_of(recording, sample_rate, chosen or parse_waveform(_DEFAULT_WAVEFORM, None))
    blocks = tracked(fade(recording, settings, rate_hz), recording.sample_count, "Fading")
    metadata = faded_metadata(recording, settings, rate_hz, chosen)
    write_samples(output, blocks, rate_hz, antennas=settings.antennas, metadata=metadata, stop=stop)
    for warning in recording.warnings:
        warn(warning)


def decode(
    source: Annotated[str, Argument(metavar="RECORDING", help=_RECORDING_HELP)],
    waveform: options.RecordedWaveform = None,
    overrides: options.Overrides = None,
    estimator: Annotated[
        str | None, Option(metavar="E", help="NAME or NAME:PARAMETER=VALUE:... By default, the waveform's own.")
    ] = None,
    raw_format: options.Format = None,
    array: options.Array = None,
    sample_rate: options.SampleRate = None,
    shift_hz: Annotated[float, Option(help="Add this to every frequency, to centre the signal.")] = 0.0,
    mirror: Annotated[bool, Option("--mirror", help="Mirror the spectrum, as when I and Q are swapped.")] = False,
    sync: options.Sync = None,
    output: Annotated[
        Path | None,
        Option(metavar="FILE", help=_PAYLOAD_HELP),
    ] = None,
    as_json: options.Json = False,
    service: Annotated[
        str | None, Option(metavar="NAME", help="Of a dab ensemble, write only this one: its label or its identifier.")
    ] = None,
    channel_output: Annotated[
        Path | None, Option(metavar="FILE.npz", help="Every channel estimate, with its time and frequencies.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the constellation, the channel, its delays and its Doppler.")
    ] = None,
    workers: Annotated[
        int | None,
        Option(min=1, help="Processes for a long file; by default one for each core. The result is the same."),
    ] = None,
) -> None:
    """Decode a recording."""
    from dataclasses import replace

    from blindlink.cli.decoding import Outputs, run_decode
    from blindlink.cli.inspecting import inspect_with_progress
    from blindlink.cli.parsing import check_outputs, parse_estimator, parse_source, parse_waveform, parse_waveform_of
    from blindlink.cli.progress import warn
    from blindlink.inspection.findings import options_for
    from blindlink.offline import Decoding, sample_rate_of

    recording, _ = parse_source(source, raw_format, array)
    check_outputs(recording, [output, channel_output], plot)
    told = parse_waveform_of(recording, waveform, overrides)
    chosen = told or parse_waveform(_DEFAULT_WAVEFORM, overrides)
    rate_hz = sample_rate_of(recording, sample_rate, chosen)
    choice = parse_estimator(estimator) if estimator else None
    decoding = Decoding(recording, chosen, choice, rate_hz, shift_hz, mirror, sync)
    inspection = None
    if not (told or overrides or recording.is_live or sync == "frames"):
        inspection = inspect_with_progress(recording, sample_rate)
        if (named := inspection.named) and not named.is_told_by(decoding):
            decoding = replace(named.decoding, estimator=choice)
            warn(f"decoding with {' '.join(options_for(decoding))}")
    if not run_decode(decoding, Outputs(output, as_json, service, channel_output, plot), inspection, workers):
        raise Exit(1)


def inspect(
    source: Annotated[str, Argument(metavar="RECORDING", help=_RECORDING_HELP)],
    raw_format: options.Format = None,
    array: options.Array = None,
    sample_rate: Annotated[
        float | None, Option("--sample-rate", metavar="HZ", help="Of the recording, if it does not say.")
    ] = None,
    as_json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the spectrogram and the correlation.")] = None,
    waveform_output: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Write the measured grid as a waveform to start from.")
    ] = None,
) -> None:
    """Say what a recording holds, and how to decode it."""
    from blindlink.cli.inspecting import inspect_with_progress, run_inspect
    from blindlink.cli.parsing import check_outputs, parse_source, parse_waveform
    from blindlink.offline import sample_rate_of

    recording, _ = parse_source(source, raw_format, array)
    check_outputs(recording, [waveform_output], plot)
    sample_rate_of(recording, sample_rate, parse_waveform(_DEFAULT_WAVEFORM, None))
    opening = [
        word for name, value in (("--format", raw_format), ("--array", array)) if value for word in (name, value)
    ]
    if not run_inspect(
        inspect_with_progress(recording, sample_rate), [source, *opening], as_json, plot, waveform_output
    ):
        raise Exit(1)
