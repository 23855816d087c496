"""Rewrite the docs' reference tables from the code. Each stands between <!-- table NAME --> and <!-- end -->."""

import json
import re
import statistics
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


def claims(path: Path) -> str:
    rows = json.loads(path.read_text())["claims"]
    verdicts = {True: "Holds", False: "**Does not hold**"}
    return table(
        ("Claim", "Measured", ""), ((row["statement"], row["measured"], verdicts[row["holds"]]) for row in rows)
    )


def speed() -> str:
    def cells(row: dict) -> list[str]:
        rate, target, peer, decode_rate = (
            row[key] for key in ("megasamples_per_cpu_second", "target", "peer", "decode_rate")
        )
        return [
            f"`{row['name']}`",
            f"`{row['waveform']}`",
            f"{rate:.3g}",
            f"{statistics.median(row['passes']):.3g}",
            f"{decode_rate:.3g}" if decode_rate else "",
            "" if target is None else f"{target:g}" if rate >= target else f"**{target:g}, missed**",
            f"{row['realtime_factor']:.2f}",
            f"{row['fft_floor_share']:.1%}" if row["fft_floor_share"] else "",
            f"{rate / row['peer_rate']:.3g} times `{peer}` ({row['peer_rate']:.2g})" if peer else "",
        ]

    headings = (
        "Work",
        "Waveform",
        "MS/s, best",
        "Median",
        "By `decode`",
        "Target",
        "Real time",
        "Of FFT floor",
        "Beside GNU Radio (its MS/s)",
    )
    return table(headings, map(cells, json.loads(SPEED.read_text())["rows"]))


def tables() -> dict[str, str]:
    models = (config.TransmitterConfig, config.EmulatorConfig, config.ReceiverConfig, config.ConfiguredStream)
    kinds = (
        ("_total", "counter", metrics.COUNTERS),
        ("", "gauge", metrics.GAUGES),
        ("", "histogram", metrics.HISTOGRAMS),
    )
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
                    "a packet" if each.fields.framing == "wifi" else each.fields.burst_symbols,
                    *(each.fields.code, f"{each.payload_bits_per_second / 1e6:.1f}", f"`{each.default_estimator}`"),
                )
                for each in views.list_waveforms()
            ),
        ),
        **{f"claims-{path.stem}": claims(path) for path in (DOCS / "results").glob("*.json") if path != SPEED},
        "speed": speed(),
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
    for page in DOCS.glob("*.md"):
        page.write_text(refreshed(page.read_text(), current))
