"""The Grafana dashboard. `make docs` writes it to dashboards/blindlink.json."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

JSON_PATH = Path(__file__).parent / "dashboards/blindlink.json"
SOURCE = models.DataSourceRef(type_val="prometheus", uid="blindlink-prometheus")
STREAM = '{stream="$stream"}'
IN_CHARGE = f"blindlink_in_charge{STREAM} == 1"
BY_ESTIMATOR = "{{estimator}}"


def gauge(name: str) -> str:
    return f"blindlink_{name}{STREAM}"


def rate(name: str) -> str:
    return f"rate(blindlink_{name}{STREAM}[$__rate_interval])"


def running(expression: str) -> str:
    """A replaced estimator keeps its counters, and would stay on the panel as a line at zero."""
    return f"({expression}) and {gauge('in_charge')}"


def queries(expressions: dict[str, str]) -> list[prometheus.Dataquery]:
    return [
        prometheus.Dataquery().ref_id(chr(ord("A") + n)).expr(expression).legend_format(legend)
        for n, (legend, expression) in enumerate(expressions.items())
    ]


def figure(title: str, expression: str, unit: str, width: int = 4) -> stat.Panel:
    latest = common.ReduceDataOptions().calcs(["lastNotNull"])
    panel = stat.Panel().title(title).datasource(SOURCE).unit(unit).span(width).height(3).reduce_options(latest)
    query = prometheus.Dataquery().ref_id("A").expr(expression).legend_format(BY_ESTIMATOR).instant()
    return panel.with_target(query).color_mode(kinds.BigValueColorMode.NONE)


def graph(title: str, expressions: dict[str, str], unit: str, width: int = 8, height: int = 7) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(kinds.LegendPlacement.BOTTOM)
    panel = timeseries.Panel().title(title).datasource(SOURCE).unit(unit).span(width).height(height).line_width(2)
    for query in queries(expressions):
        panel = panel.with_target(query)
    dashed = models.DynamicConfigValue(id_val="custom.lineStyle", value={"fill": "dash", "dash": [10, 10]})
    return panel.legend(legend.display_mode(kinds.LegendDisplayMode.LIST)).override_by_name("known-channel", [dashed])


def panels() -> list[stat.Panel | timeseries.Panel]:
    ber = f"{rate('bit_errors_total')} / {rate('bit_decisions_total')}"
    nmse_db = f"10 * log10({gauge('nmse_ratio')})"
    goodput = f"8 * {rate('payload_bytes_total')}"
    words = {
        "0": models.ValueMappingResult(text="No lock", color="red"),
        "1": models.ValueMappingResult(text="Locked", color="green"),
    }
    lock = figure("Lock", f"{gauge('locked')} and {IN_CHARGE}", "none").mappings([models.ValueMap(options=words)])
    logarithmic = common.ScaleDistributionConfig().type(kinds.ScaleDistribution.LOG).log(10)
    latency = f"sum by (le) ({rate('latency_seconds_bucket')})"
    rejected = f"sum({rate('frames_rejected_total')}) or vector(0)"
    return [
        figure("Estimator", IN_CHARGE, "none", 8).text_mode(kinds.BigValueTextMode.NAME),
        lock.color_mode(kinds.BigValueColorMode.BACKGROUND),
        figure("NMSE", f"{nmse_db} and {IN_CHARGE}", "dB").decimals(1),
        figure("BER", f"({ber}) and {IN_CHARGE}", "sci").decimals(1),
        figure("Goodput", f"{goodput} and {IN_CHARGE}", "bps"),
        graph("NMSE", {BY_ESTIMATOR: nmse_db}, "dB", 12, 10),
        graph("Bit error rate", {BY_ESTIMATOR: f"{running(ber)} > 0"}, "sci", 12, 10)
        .scale_distribution(logarithmic)
        .description("An interval without errors leaves a gap."),
        graph("Lock", {BY_ESTIMATOR: gauge("locked")}, "bool").line_interpolation(kinds.LineInterpolation.STEP_AFTER),
        graph("Estimated SNR", {BY_ESTIMATOR: gauge("estimated_snr_decibels")}, "dB"),
        graph("EVM", {BY_ESTIMATOR: gauge("evm_ratio")}, "percentunit"),
        graph("Goodput", {BY_ESTIMATOR: running(goodput)}, "bps", 6),
        graph(
            "Frames a second",
            {
                "lost": f"sum({rate('frames_lost_total')})",
                "rejected": rejected,
                "processed": f"sum({rate('frames_total')})",
            },
            "short",
            6,
        ),
        graph("Latency", {f"{share:.0%}": f"histogram_quantile({share}, {latency})" for share in (0.5, 0.99)}, "s", 6),
        graph("Real-time factor", {BY_ESTIMATOR: gauge("realtime_factor")}, "short", 6).description(
            "Seconds of air time handled in one second of processing, with shadows and scoring."
        ),
    ]


def render() -> str:
    streams = dashboard.QueryVariable("stream").label("Stream").datasource(SOURCE)
    streams = streams.query("label_values(blindlink_sync_state, stream)").refresh(
        models.VariableRefresh.ON_TIME_RANGE_CHANGED
    )
    switched = f"({IN_CHARGE}) unless (blindlink_in_charge{STREAM} offset 4s == 1)"
    switches = (
        dashboard.AnnotationQuery().name("Switches").datasource(SOURCE).enable(True).icon_color("orange").expr(switched)
    )
    board = dashboard.Dashboard("blindlink").uid("blindlink").time("now-5m", "now").refresh("2s")
    board = board.tooltip(models.DashboardCursorSync.CROSSHAIR).with_variable(streams).annotation(switches)
    for number, panel in enumerate(panels(), 1):
        board = board.with_panel(panel.id(number))
    encoder = JSONEncoder(sort_keys=True, indent=1)
    described = json.loads(encoder.encode(board.build()))
    # The SDK has no fields for these. Grafana's own step for annotations, 60 s, would miss most switches.
    described["annotations"]["list"][0] |= {"step": "2s", "titleFormat": "Switched to {{estimator}}"}
    return encoder.encode(described) + "\n"


if __name__ == "__main__":
    JSON_PATH.write_text(render())
