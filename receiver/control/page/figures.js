// The stream's figures as text: those of the estimator in charge, and a table of all that run beside it.

import { byId, make, setText, swatch } from "./dom.js";
import { BOUND, colourOf, figuresOf } from "./estimators.js";

const orDash = (format) => (value) => (value == null ? "–" : format(value));
const inDecibels = orDash((value) => `${value.toFixed(1)} dB`);
const inPercent = orDash((value) => `${(100 * value).toFixed(value ? 1 : 0)}%`);

// To two digits, and never down: it is a limit.
function roundedUp(limit) {
  const digit = 10 ** (Math.floor(Math.log10(limit)) - 1);
  return Math.ceil(limit / digit - 1e-9) * digit;
}

function showBer(element, figures) {
  const limit = figures?.ber_below;
  setText(element, limit ? `< ${roundedUp(limit).toExponential(1)}` : figures?.ber?.toExponential(1) ?? "–");
  element.title = limit ? `No error in the last ${Math.round(1 / limit).toLocaleString("en")} bits` : "";
}

export function showFigures(stats) {
  setText(byId("nmse"), inDecibels(stats.nmse_db));
  setText(byId("missed"), inPercent(stats.missed_share));
  showBer(byId("ber"), stats);
  showBer(byId("bound"), stats.known_channel);
  setText(byId("snr"), inDecibels(stats.snr_db));
  setText(byId("goodput"), `${(stats.goodput_bits_per_second / 1e6).toFixed(2)} Mb/s`);
  setText(byId("lost"), String(stats.frames_lost));
  setText(byId("evm"), `EVM ${inPercent(stats.evm)}`);
  const antennas = `${stats.antennas} antenna${stats.antennas > 1 ? "s" : ""}`;
  const rate = `${(stats.samples_per_second / 1e6).toFixed(2)} MS/s`;
  setText(byId("summary"), `${stats.estimator} on ${stats.waveform} · ${antennas} · ${rate}`);
}

export class Comparison {
  #listed = "";

  constructor(putInCharge) {
    this.putInCharge = putInCharge;
  }

  // Rows are made anew only when the names change, so that a click or the focus is never lost.
  show(stats) {
    const all = figuresOf(stats);
    const names = [...all.keys()];
    if (this.#listed !== JSON.stringify(names)) byId("compared").replaceChildren(...names.map((name) => this.#row(name, stats.estimator)));
    this.#listed = JSON.stringify(names);
    [...all.values()].forEach((figures, n) => {
      const [, lock, nmse, missed, ber] = byId("compared").rows[n].cells;
      setText(lock, figures.locked ? "yes" : "no");
      lock.className = figures.locked ? "good" : "bad";
      setText(nmse, inDecibels(figures.nmse_db));
      setText(missed, inPercent(figures.missed_share));
      showBer(ber, figures);
    });
    const suspended = Object.entries(stats.suspended_shadows).filter(([name]) => !all.has(name));
    const reasons = suspended.map(([name, reason]) => `${name} is suspended: ${reason}.`);
    for (const [name, reason] of Object.entries(stats.replaced_estimator)) reasons.unshift(`${name} was replaced: ${reason}.`);
    const advice = Object.keys(stats.shadows).length ? "Click a shadow to put it in charge." : "Tick shadows to compare with.";
    setText(byId("suspended"), [...reasons, advice].join("\n"));
  }

  #row(name, inCharge) {
    const role = name === inCharge ? "in charge" : name === BOUND ? "bound" : "";
    const label = role ? name : make("button", { className: "link", onclick: () => this.putInCharge(name) }, name);
    const line = swatch(colourOf(name), name === BOUND ? "dashed" : "solid");
    const heading = make("th", { scope: "row" }, line, label, " ", make("span", { className: "hint" }, role));
    return make("tr", { className: name === inCharge ? "in-charge" : "" }, heading, ...Array.from({ length: 4 }, () => make("td")));
  }
}
