"""Rewrite the docs' reference tables from the code. Each stands between <!-- table NAME --> and <!-- end -->."""

import json
import re
import statistics
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from ofdm_link.channel_settings import ChannelSettings, Tap
from ofdm_link.gnuradio.streams import Port
from ofdm_link.settings import config
from ofdm_phy.models import Settings
from ofdm_phy.profiles import PROFILES
from ofdm_phy.waveform import Waveform
from receiver.control import metrics, views
from receiver.estimators.registry import estimators
from receiver.filters.denoiser import DelayParams

DOCS = Path(__file__).parent
SPEED = DOCS / "results/speed.json"
BESIDE_RELEASE = DOCS / "results/release.json"
VERDICTS = {"holds": "Holds", "does not hold": "**Does not hold**", "undecided": "*Undecided*"}
MARKED = re.compile(r"(<!-- table (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join("| " + " | ".join(" ".join(str(cell).split()) for cell in line) + " |\n" for line in lines)


def fields(model: type[Settings], without: Iterable[str] = ()) -> str:
    allowed = model.allowed_values()
    schemas = model.model_json_schema()["properties"]

    def default(name: str) -> str:
        value = schemas[name].get("default", {})
        return "" if isinstance(value, dict) else f"`{json.dumps(value)}`"

    names = [name for name in model.model_fields if name not in set(without)]
    rows = ((f"`{name}`", default(name), allowed[name], model.model_fields[name].description or "") for name in names)
    return table(("Key", "Default", "Values", "Meaning"), rows)


def paragraph(text: str) -> str:
    return textwrap.fill(text, 120, break_on_hyphens=False) + "\n"


def claims(path: Path) -> str:
    rows = json.loads(path.read_text())["claims"]
    cells = ((row["statement"], row["measured"], VERDICTS[row["verdict"]]) for row in rows)
    return table(("Claim", "Measured", "Verdict"), cells)


def beside_peer(row: dict) -> str:
    """The peers work from a file to a file, so our figure is that of `decode` where there is one."""
    if not row["peer"]:
        return ""
    rate = row["decode_rate"] or row["megasamples_per_cpu_second"]
    return f"{rate / row['peer_rate']:.3g} times `{row['peer']}` ({row['peer_rate']:.2g})"


def named(row: dict) -> list[str]:
    timing = {"frames": "given", "blind": "found", None: ""}[row["sync"]]
    return [f"`{row['name']}`", f"`{row['waveform']}` {row.get('note', '')}", timing]


def beside_release(run: dict) -> str:
    def cells(row: dict) -> list[str]:
        ratios, target = row["ratios"], row["target"]
        ratio = statistics.median(ratios)
        spread = f"{ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        return [*named(row), spread, f"{target:g}" if ratio >= target else f"**{target:g}, missed**"]

    conditions = f"Figures are medians of {len(run['rows'][0]['ratios'])} rounds ({run['cpu']})."
    headings = ("Work", "Waveform", "Timing", f"Times `{run['release']}` (range)", "Target")
    return paragraph(conditions) + "\n" + table(headings, map(cells, run["rows"]))


def speed(rows: Sequence[dict]) -> str:
    def cells(row: dict) -> list[str]:
        rate = row["megasamples_per_cpu_second"]
        return [
            *named(row),
            f"{rate:.3g} ({min(row['passes']):.3g} to {max(row['passes']):.3g})",
            f"{row['realtime_factor']:.2f}",
            f"{row['fft_floor_share']:.1%}" if row["fft_floor_share"] else "",
            f"{row['decode_rate']:.3g}" if row["decode_rate"] else "",
            beside_peer(row),
        ]

    headings = ("Work", "Waveform", "Timing", "MS/s (range)", "Real time", "Of FFT floor", "By `decode`")
    return table((*headings, "Beside a peer (its MS/s)"), map(cells, rows))


def speed_headline(rows: Sequence[dict], conditions: str) -> str:
    """How many receivers keep up, and the default estimators of two waveforms where they also synchronise."""
    receivers = [row for row in rows if row["sync"]]
    keeping_up = sum(row["realtime_factor"] >= 1 for row in receivers)
    text = f"[Speeds](docs/speed.md) are {conditions}. "
    text += f"Of the {len(receivers)} receiver set-ups timed, {keeping_up} reach their air rate."
    defaults = {(each.default_estimator, each.name) for each in views.list_waveforms()}
    comparisons = [
        f"`{row['waveform']}` by its default `{row['name']}` runs at {row['decode_rate']:.3g} MS/s, "
        f"and GNU Radio's `{row['peer']}` at {row['peer_rate']:.2g}"
        for row in receivers
        if row["peer"] and row["waveform"] in ("hiperlan2", "dvbt") and (row["name"], row["waveform"]) in defaults
    ]
    if comparisons:
        text += f" From a file to a file, synchronising too, {'; '.join(comparisons)}."
    return paragraph(text)


def speed_tables() -> dict[str, str]:
    run = json.loads(SPEED.read_text())
    conditions = f"medians of {run['pass_count']} passes on one core ({run['cpu']})"
    software = f"Python {run['python']} and GNU Radio {run['gnuradio']}"
    return {
        "speed": paragraph(f"Figures are {conditions}, with {software}.") + "\n" + speed(run["rows"]),
        "beside-release": beside_release(json.loads(BESIDE_RELEASE.read_text())),
        "speed-headline": speed_headline(run["rows"], conditions),
    }


def tables() -> dict[str, str]:
    models = (config.TransmitterConfig, config.EmulatorConfig, config.ReceiverConfig, config.ConfiguredStream)
    kinds = (
        ("_total", "counter", metrics.COUNTERS),
        ("", "gauge", metrics.GAUGES | metrics.SUSPENSIONS),
        ("", "histogram", metrics.HISTOGRAMS),
    )
    studies = set((DOCS / "results").glob("*.json")) - {SPEED, BESIDE_RELEASE}
    return {
        **{model.__name__: fields(model) for model in (*models, Waveform, ChannelSettings, Tap, DelayParams)},
        "Port": fields(Port, ["endpoint"]),
        **{name: fields(kind.params_model, DelayParams.model_fields) for name, kind in estimators().items()},
        "estimators": table(
            ("Estimator", "Method", "Runs on", "Antennas"),
            (
                (f"`{each.name}`", each.summary, ", ".join(f"`{name}`" for name in each.waveforms), each.min_antennas)
                for each in views.list_estimators()
            ),
        ),
        "presets": table(
            ("Preset", "FFT", "Guard", "MS/s", "Carriers", "Burst", "Code", "Payload Mb/s", "Default estimator"),
            (
                (
                    f"`{each.name}`",
                    *(each.fields.fft_size, each.fields.guard_samples, f"{each.fields.sample_rate_hz / 1e6:.3g}"),
                    len(each.fields.active_carriers()),
                    each.fields.burst_symbols if each.fields.is_continuous else "a packet",
                    *(each.fields.code, f"{each.payload_bits_per_second / 1e6:.1f}", f"`{each.default_estimator}`"),
                )
                for each in views.list_waveforms()
            ),
        ),
        **{f"claims-{path.stem}": claims(path) for path in studies},
        **speed_tables(),
        "profiles": table(("Profile", "Paths"), ((f"`{name}`", each.summary) for name, each in PROFILES.items())),
        "metrics": table(
            ("Metric", "Type", "Meaning"),
            (
                (f"`blindlink_{name}{suffix}`", kind, text)
                for suffix, kind, texts in kinds
                for name, text in texts.items()
            ),
        ),
    }


def refreshed(text: str, current: dict[str, str]) -> str:
    return MARKED.sub(lambda match: match[1] + current[match[2]] + match[3], text)


if __name__ == "__main__":
    current = tables()
    for page in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        page.write_text(refreshed(page.read_text(), current))
