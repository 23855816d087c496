"""The Grafana dashboard. `make docs` writes it to dashboards/blindlink.json."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

JSON_PATH = Path(__file__).parent / "dashboards/blindlink.json"
SOURCE = models.DataSourceRef(type_val="prometheus", uid="blindlink-prometheus")
REFRESH = "2s"
STREAM = '{stream="$stream"}'
IN_CHARGE = f"(blindlink_in_charge{STREAM} == 1)"
BY_ESTIMATOR = "{{estimator}}"
COLOURS = {
    "precoding": "#b57bee",
    "totally-blind": "#17b8c4",
    "code-aided": "#d4b106",
    "finite-alphabet": "#f59e3c",
    "iterative-ml": "#2fbf71",
    "pilot-wiener": "#8aa63a",
    "training": "#e85d9b",
    "decision-directed": "#2ea3f2",
    "cross-relation": "#ef6351",
    "subspace": "#7c8cf8",
    "differential": "#b08968",
    "known-channel": "#93a1b5",
}
"""As on the live page. Grafana's own go by a series' position, so they would change at each switch."""

# Every operator's result below is in brackets: PromQL reads `a and b > 0` as `a and (b > 0)`.


def gauge(name: str) -> str:
    return f"blindlink_{name}{STREAM}"


def rate(name: str) -> str:
    return f"rate(blindlink_{name}{STREAM}[$__rate_interval])"


def running(expression: str) -> str:
    """A replaced estimator keeps its counters, and would stay on the panel as a line at zero."""
    return f"{expression} and {gauge('in_charge')}"


def in_charge(expression: str) -> str:
    return f"{expression} and {IN_CHARGE}"


NMSE_DB = f"(10 * log10({gauge('nmse_ratio')}))"
GOODPUT = f"(8 * {rate('payload_bytes_total')})"
MEASURED_BER = f"(({rate('bit_errors_total')} / {rate('bit_decisions_total')}) > 0)"
BER_LIMIT = f"({gauge('ber_below_ratio')} unless {MEASURED_BER})"


def queries(expressions: dict[str, str]) -> list[prometheus.Dataquery]:
    """`expressions` are by legend. Their ids are A, B and so on."""
    return [
        prometheus.Dataquery().ref_id(chr(ord("A") + n)).expr(expression).legend_format(legend)
        for n, (legend, expression) in enumerate(expressions.items())
    ]


def setting(name: str, value: object) -> models.DynamicConfigValue:
    return models.DynamicConfigValue(id_val=name, value=value)


def figure(title: str, expressions: dict[str, str], unit: str, width: int) -> stat.Panel:
    latest = common.ReduceDataOptions().calcs(["lastNotNull"])
    panel = stat.Panel().title(title).datasource(SOURCE).unit(unit).span(width).height(3).reduce_options(latest)
    for query in queries(expressions):
        panel.with_target(query.instant())
    return panel.color_mode(kinds.BigValueColorMode.NONE).graph_mode(kinds.BigValueGraphMode.NONE)


def graph(title: str, expressions: dict[str, str], unit: str, width: int = 6, height: int = 7) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(kinds.LegendPlacement.BOTTOM)
    tooltip = common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI).sort(kinds.SortOrder.DESCENDING)
    panel = timeseries.Panel().title(title).datasource(SOURCE).unit(unit).span(width).height(height).line_width(2)
    for query in queries(expressions):
        panel.with_target(query)
    if BY_ESTIMATOR in expressions:
        for name, colour in COLOURS.items():
            panel.override_by_regexp(f"{name}(:.*)?", [setting("color", {"mode": "fixed", "fixedColor": colour})])
        panel.override_by_name("known-channel", [setting("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})])
    return panel.legend(legend.display_mode(kinds.LegendDisplayMode.LIST)).tooltip(tooltip)


def headline() -> list[stat.Panel]:
    """The estimator in charge, now."""
    words = {
        "0": models.ValueMappingResult(text="No lock", color="red"),
        "1": models.ValueMappingResult(text="Locked", color="green"),
    }
    lock = figure("Lock", {BY_ESTIMATOR: in_charge(gauge("locked"))}, "none", 3)
    ber = {"measured": in_charge(MEASURED_BER), "no errors, below": in_charge(BER_LIMIT)}
    return [
        figure("Estimator", {BY_ESTIMATOR: IN_CHARGE}, "none", 6).text_mode(kinds.BigValueTextMode.NAME),
        lock.mappings([models.ValueMap(options=words)]).color_mode(kinds.BigValueColorMode.BACKGROUND),
        figure("NMSE", {BY_ESTIMATOR: in_charge(NMSE_DB)}, "dB", 3).decimals(1),
        figure("Bursts missed", {BY_ESTIMATOR: in_charge(gauge("missed_bursts_ratio"))}, "percentunit", 3).decimals(1),
        figure("BER", ber, "sci", 5).decimals(1).text_mode(kinds.BigValueTextMode.VALUE_AND_NAME),
        figure("Goodput", {BY_ESTIMATOR: in_charge(GOODPUT)}, "bps", 4),
    ]


def ber_graph() -> timeseries.Panel:
    series = {BY_ESTIMATOR: running(MEASURED_BER), f"{BY_ESTIMATOR}: no errors, below": BER_LIMIT}
    dotted = [setting("custom.lineStyle", {"fill": "dot", "dash": [0, 10]}), setting("custom.showPoints", "never")]
    return (
        graph("Bit error rate", series, "sci", 12, 10)
        .decimals(1)
        .scale_distribution(common.ScaleDistributionConfig().type(kinds.ScaleDistribution.LOG).log(10))
        .override_by_query("B", dotted)
        .description(
            "A dotted line is a limit, not a measurement: there was no error, so BER is below one over the bits since "
            "the last error or switch. known-channel is the bound: the same samples, detected with the true channel."
        )
    )


def graphs() -> list[timeseries.Panel]:
    """Every estimator that runs on the stream's samples, over time."""
    processed = f"sum({rate('frames_total')})"
    frames = {
        "lost": f"sum({rate('frames_lost_total')})",
        "rejected": f"sum({rate('frames_rejected_total')}) or (0 * {processed})",  # absent until the first
        "processed": processed,
    }
    buckets = f"sum by (le) ({rate('latency_seconds_bucket')})"
    latency = {f"{share:.0%}": f"histogram_quantile({share}, {buckets})" for share in (0.5, 0.99)}
    missed = graph("Bursts missed", {BY_ESTIMATOR: gauge("missed_bursts_ratio")}, "percentunit")
    lock = graph("Lock", {BY_ESTIMATOR: gauge("locked")}, "bool")
    realtime = graph("Real-time factor", {BY_ESTIMATOR: gauge("realtime_factor")}, "short")
    return [
        graph("NMSE", {BY_ESTIMATOR: NMSE_DB}, "dB", 12, 10).description("Of the bursts that were found."),
        ber_graph(),
        missed.min(0).axis_soft_max(0.1).description("Sent and never found. NMSE leaves them out."),
        lock.min(0).max(1).line_interpolation(kinds.LineInterpolation.STEP_AFTER),
        graph("Estimated SNR", {BY_ESTIMATOR: gauge("estimated_snr_decibels")}, "dB"),
        graph("EVM", {BY_ESTIMATOR: gauge("evm_ratio")}, "percentunit"),
        graph("Goodput", {BY_ESTIMATOR: running(GOODPUT)}, "bps"),
        graph("Frames a second", frames, "short"),
        graph("Latency", latency, "s"),
        realtime.description("Seconds of air time handled in one second of processing, with shadows and scoring."),
    ]


def air_graphs() -> list[timeseries.Panel]:
    """What the estimator in charge found on the air."""
    delays = {"RMS spread": gauge("delay_spread_seconds"), "first to last path": gauge("delay_span_seconds")}
    levels = {
        "strongest tone": gauge("tone_power_decibels"),
        "I/Q image": gauge("iq_image_decibels"),
        "noisiest antenna": gauge("antenna_noise_decibels"),
    }
    shares = {
        "samples blanked": f"(sum({rate('blanked_samples_total')}) / sum({rate('samples_total')}))",
        "noisy carriers": gauge("noisy_carriers_ratio"),
        "noisy symbols": gauge("noisy_symbols_ratio"),
    }
    faults = {"gain steps": f"sum({rate('gain_steps_total')})", "drops": f"sum({rate('drops_total')})"}
    return [
        graph("Delays", delays, "s").min(0).description("Of the estimated channel, while locked."),
        graph("Interference", levels, "dB").description("Each shows only while it is found."),
        graph("Hit by interference", shares, "percentunit").min(0).axis_soft_max(0.01),
        graph("Radio faults a second", faults, "short").min(0).description("Only blind synchronisation finds them."),
    ]


def stream_variable() -> dashboard.QueryVariable:
    """It is asked again at each refresh, so it fills in although Grafana opened before the first scrape."""
    return (
        dashboard.QueryVariable("stream")
        .label("Stream")
        .datasource(SOURCE)
        .query("label_values(blindlink_sync_state, stream)")
        .current(models.VariableOption(text="demo", value="demo"))
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
    )


def switches() -> dashboard.AnnotationQuery:
    """In charge now, where another was one step ago. The step grows with the time range, so the offset follows it."""
    before = f"({gauge('in_charge')} offset $__interval == 1)"
    switched = f"({IN_CHARGE} unless {before}) and on (stream) {before}"
    return dashboard.AnnotationQuery().name("Switches").datasource(SOURCE).icon_color("orange").expr(switched)


def render() -> str:
    board = dashboard.Dashboard("blindlink").uid("blindlink").time("now-5m", "now").refresh(REFRESH)
    # Grafana starts no timer for an interval that the picker does not offer.
    board.timepicker(dashboard.TimePicker().refresh_intervals([REFRESH, "5s", "10s", "30s", "1m", "5m"]))
    board.tooltip(models.DashboardCursorSync.CROSSHAIR).with_variable(stream_variable()).annotation(switches())
    for number, panel in enumerate([*headline(), *graphs(), *air_graphs()], 1):
        board.with_panel(panel.id(number))
    encoder = JSONEncoder(sort_keys=True, indent=1)
    described = json.loads(encoder.encode(board.build()))
    # The SDK has no fields for these. Grafana's own least step for annotations is 60 s.
    described["annotations"]["list"][0] |= {"step": REFRESH, "titleFormat": "Switched to {{estimator}}"}
    return encoder.encode(described) + "\n"


if __name__ == "__main__":
    JSON_PATH.write_text(render())
