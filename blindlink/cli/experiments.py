"""Commands that run experiments."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from blindlink.cli import options

_RANGE = "A value, a list with commas, or FIRST:LAST:STEP."
Workers = Annotated[int | None, Option(help="Processes; by default one for each core. The result is the same.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]
Seed = Annotated[int, Option(min=0, help="Chooses the payload, the fading and the noise.")]


def simulate(
    waveform: options.Waveform = "hiperlan2",
    overrides: options.Overrides = None,
    estimator: Annotated[
        str, Option(metavar="E,E", help="Each is NAME or NAME:PARAMETER=VALUE:... By default, the waveform's own.")
    ] = "",
    profile: options.Profile = "three-path",
    ebn0_db: Annotated[str | None, Option(metavar="RANGE", help=_RANGE)] = None,
    snr_db: Annotated[str | None, Option(metavar="RANGE", help="In place of --ebn0-db.")] = None,
    doppler_hz: Annotated[str | None, Option(metavar="RANGE", help="10 by default.")] = None,
    antennas: options.Antennas = None,
    channel: options.ChannelOverrides = None,
    sync: options.Sync = None,
    seed: Seed = 0,
    min_errors: Annotated[int, Option(help="Bit errors that end a point.")] = 200,
    max_draws: Annotated[int, Option(help="Channel draws that end a point in any case.")] = 256,
    symbols: Annotated[int | None, Option(help="Symbols scored in each draw.")] = None,
    warmup_symbols: Annotated[int, Option(help="Symbols left out at the start of each draw.")] = 20,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the result as CSV.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")] = None,
) -> None:
    """Measure BER, packet error rate, NMSE and goodput against Eb/N0, SNR or Doppler."""
    from blindlink import plots
    from blindlink.cli.parsing import parse_channel, parse_estimator, parse_sweep, parse_waveform
    from blindlink.cli.progress import print_table, progress
    from blindlink.simulation import output, sweep
    from ofdm_link.files import check_writable, replacing

    chosen = parse_waveform(waveform, overrides)
    settings = parse_channel(profile, channel, antennas=antennas)
    choices = [parse_estimator(text) for text in estimator.split(",") if text.strip()]
    ebn0s_db = parse_sweep(ebn0_db)
    snrs_db = parse_sweep(snr_db)
    dopplers_hz = parse_sweep(doppler_hz)
    for path in filter(None, (csv, plot)):
        check_writable(path)
    if plot:
        plots.plot_format(plot)
    with progress("Simulating") as report:
        points = sweep.simulate(
            chosen,
            choices,
            settings,
            ebn0_db=ebn0s_db,
            snr_db=snrs_db,
            doppler_hz=dopplers_hz,
            sync=sync,
            seed=seed,
            min_errors=min_errors,
            max_draws=max_draws,
            symbols=symbols,
            warmup_symbols=warmup_symbols,
            workers=workers,
            scheduler=scheduler,
            on_progress=report,
        )
    axes = ["ebn0_db" if ebn0s_db else "snr_db"]
    if len(dopplers_hz or ()) > 1:
        axes = [*axes, "doppler_hz"] if len(ebn0s_db or snrs_db or ()) > 1 else ["doppler_hz"]
    if as_json:
        channel_fields = settings.model_dump(mode="json", exclude={"snr_db", "doppler_hz", "seed"}, exclude_unset=True)
        setup = {"waveform": chosen.model_dump(mode="json"), "channel": channel_fields, "seed": seed}
        print(json.dumps({"version": 1, **setup, "points": [output.as_row(point) for point in points]}, indent=1))
    else:
        print_table(output.as_table(points, axes))
    if csv:
        with replacing(csv) as file:
            file.write(output.as_csv(points))
    if plot:
        plots.save_figure(plot, output.as_panels(points, axes), f"{chosen.name} on {settings.profile}")


def reproduce(
    paper: Annotated[str | None, Argument(help="petropulu, zhou, necker, chen or wang. By default, all.")] = None,
    output: Annotated[Path, Option(metavar="DIR", help="Where the figures, and the claims as JSON, go.")] = Path(
        "reproduced"
    ),
    effort: Annotated[float, Option(min=0.01, max=100, help="Scales the number of channel draws.")] = 1.0,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the papers' experiments, draw their figures, and judge each claim by the interval of what is measured."""
    from blindlink.cli.progress import print_table, progress
    from blindlink.reproduction import papers
    from blindlink.reproduction.lab import Lab
    from blindlink.simulation.workers import open_workers

    names = papers.select(paper)
    output.mkdir(parents=True, exist_ok=True)
    with open_workers(workers, scheduler) as pool:
        for name in names:
            with progress(name.capitalize()) as report:
                findings = papers.PAPERS[name](Lab(pool, effort, seed, report))
            papers.save(name, findings, output)
            print_table(papers.claims_table(findings))


def bench(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="Rows to run, by name or by waveform. By default, all.")
    ] = None,
    seconds: Annotated[float, Option(min=0.01, max=600, help="CPU time measured for each row.")] = 1.0,
    as_json: options.Json = False,
) -> None:
    """Measure the speed of the receivers, the emulator and the transmitter, on one core."""
    from dataclasses import asdict

    from blindlink import bench
    from blindlink.cli.progress import print_table, progress, warn
    from ofdm_link.processes.compiling import compile_kernels

    cases = bench.select(names or ())
    results = []
    compile_kernels()
    with progress("Timing") as report:
        for case in cases:
            results.append(bench.measure(case, seconds))
            report(len(results), len(cases))
    if as_json:
        print(json.dumps([asdict(result) for result in results], indent=1))
    else:
        print_table(bench.as_table(results))
    failed = [result for result in results if (result.ber or 0) > bench.MAX_BER]
    for result in failed:
        row = f"{result.name} on {result.waveform}" + " with blind sync" * (result.sync == "blind")
        warn(f"{row} had a BER of {result.ber:.2g}, so its speed means nothing")
    raise Exit(1 if failed else 0)
