// The plots.

import { byId, make, setText, swatch } from "./dom.js";
import { BOUND, colourOf, figuresOf } from "./estimators.js";
import { Plot, colour, ticks } from "./plot.js";

const HISTORY_S = 60;
const decibels = ({ real, imag }) => real.map((x, n) => 10 * Math.log10(x * x + imag[n] ** 2 + 1e-12));
const angles = ({ real, imag }) => real.map((x, n) => Math.atan2(imag[n], x) / Math.PI);
const decades = (ratio) => (ratio ? Math.log10(ratio) : null);

const NMSE = { id: "nmse", step: 10, label: String, empty: "NMSE needs the true channel", value: (each) => each.nmse_db, limit: () => null };
const BER = {
  id: "ber", step: 1, label: (tick) => `1e${tick}`, empty: "BER needs the true bits",
  value: (each) => decades(each.ber), limit: (each) => decades(each.ber_below),
};

function showLegend(id, entries) {
  byId(id).replaceChildren(...entries.map(([name, tint]) => make("span", {}, swatch(tint, name === BOUND ? "dashed" : "solid"), name)));
}

export function drawSnapshot(snapshot) {
  const square = { range: [-1.6, 1.6], ticks: [-1, 0, 1] };
  const points = new Plot(byId("constellation"), square, square, true);
  const carriers = snapshot?.carriers ?? [-32, 31];
  const band = { range: [carriers[0], carriers.at(-1)], ticks: ticks(carriers[0], carriers.at(-1), 6) };
  const estimated = snapshot?.estimated_channel[0];
  const truth = snapshot?.true_channel?.[0];
  const top = estimated ? Math.max(10 * Math.ceil(Math.max(...decibels(truth ?? estimated)) / 10), truth ? 10 : -200) : 10;
  const levels = { range: [top - 35, top], ticks: ticks(top - 35, top, 4), label: (tick) => `${tick} dB` };
  const magnitude = new Plot(byId("magnitude"), { ...band, label: () => "" }, levels);
  const phase = new Plot(byId("phase"), band, { range: [-1, 1], ticks: [-1, 0, 1], label: (tick) => `${180 * tick}°` });
  if (!snapshot) return points.note("No burst yet");

  const tint = colourOf(snapshot.estimator);
  points.dots(snapshot.constellation.real, snapshot.constellation.imag, tint, 2.6, 0.7);
  if (truth) {
    magnitude.line(carriers, decibels(truth), { colour: `${colour("faint")}70`, width: 7 });
    phase.dots(carriers, angles(truth), colour("faint"), carriers.length > 200 ? 4 : 8, carriers.length > 200 ? 0.15 : 0.45);
  }
  magnitude.line(carriers, decibels(estimated), { colour: tint, width: 1.8 });
  phase.dots(carriers, angles(estimated), tint, carriers.length > 200 ? 1.5 : 3);
  const antenna = snapshot.estimated_channel.length > 1 ? ", first antenna" : "";
  showLegend("channel-legend", [...(truth ? [["true", colour("faint")]] : []), [`estimated${antenna}, by carrier`, tint]]);
}

export class History {
  moments = [];

  add(stats) {
    const seconds = performance.now() / 1000;
    this.moments = this.moments.filter((moment) => moment.seconds > seconds - HISTORY_S);
    this.moments.push({ seconds, estimator: stats.estimator, figures: figuresOf(stats) });
  }

  draw() {
    this.#draw(NMSE);
    const hasLimits = this.#draw(BER).some(({ limits }) => limits.some(Number.isFinite));
    setText(byId("ber-note"), hasLimits ? "▽ dotted: no errors, so BER is below the line" : "");
  }

  #series(chart) {
    const names = new Set([...this.moments].reverse().flatMap((moment) => [...moment.figures.keys()]));
    const along = (name, pick) => this.moments.map(({ figures }) => (figures.has(name) ? pick(figures.get(name)) : null));
    return [...names]
      .map((name) => ({ name, values: along(name, chart.value), limits: along(name, chart.limit) }))
      .filter(({ values, limits }) => [...values, ...limits].some(Number.isFinite));
  }

  // Returns the series that it drew.
  #draw(chart) {
    const { id, step, label } = chart;
    const times = this.moments.map((moment) => moment.seconds - this.moments.at(-1).seconds);
    const series = this.#series(chart);
    const heights = series.flatMap(({ values, limits }) => [...values, ...limits].filter(Number.isFinite));
    const top = heights.length ? step * Math.ceil(Math.max(...heights) / step) : 0;
    const low = Math.min(step * Math.floor(Math.min(...heights, top) / step), top - 3 * step);
    const levels = Array.from({ length: (top - low) / step + 1 }, (_, n) => low + n * step);
    const plot = new Plot(
      byId(`${id}-history`),
      { range: [-HISTORY_S, 0], ticks: [-60, -45, -30, -15, 0], label: (tick) => (tick ? `${tick} s` : "now") },
      { range: [low, top], ticks: levels.filter((_, n) => levels.length < 10 || n % 2 === 0), label },
    );
    this.moments.forEach((moment, n) => {
      if (n && moment.estimator !== this.moments[n - 1].estimator) {
        plot.line([times[n], times[n]], [low, top], { colour: colourOf(moment.estimator), width: 1 });
      }
    });
    // The one in charge comes first and is widest, so that both show where a shadow is just as good.
    for (const { name, values } of series) {
      const width = name === this.moments.at(-1).estimator ? 4 : 1.5;
      plot.line(times, values, { colour: colourOf(name), width, dash: name === BOUND ? [6, 4] : [] });
    }
    for (const { name, limits } of [...series].reverse()) plot.limit(times, limits, colourOf(name));
    if (!series.length) plot.note(chart.empty);
    showLegend(`${id}-legend`, series.map(({ name }) => [name, colourOf(name)]));
    return series;
  }
}
