// What the receiver found on the air: the delay profile, the noise on each carrier, and the interference.

import { byId, make, setText } from "./dom.js";
import { colourOf } from "./estimators.js";
import { Plot, colour, ticks } from "./plot.js";

const DEPTH_DB = 40;
const rounded = (value) => String(Number(value.toPrecision(3)));
const duration = (ns) => (Math.abs(ns) < 1000 ? `${Math.round(ns)} ns` : `${rounded(ns / 1000)} µs`);
const frequency = (hz) => (Math.abs(hz) < 1e6 ? `${(hz / 1e3).toFixed(1)} kHz` : `${(hz / 1e6).toFixed(3)} MHz`);
const count = (value) => value.toLocaleString("en");
const percent = (share) => `${rounded(100 * share)}%`;
const strongest = ([tone, ...others]) => `${frequency(tone.frequency_hz)}, ${tone.power_db.toFixed(0)} dB${others.length ? ` +${others.length}` : ""}`;

// The name, the key in the stats, its wording when there is some, and the wording of null.
const FINDINGS = [
  ["Tones", "tones", strongest, "–"],
  ["Adjacent channel", "has_neighbour", () => "filtered", "–"],
  ["Samples blanked", "blanked_samples", count, "–"],
  ["Gain steps", "gain_steps", count, "–"],
  ["Drops", "drops", count, "–"],
  ["Noisy carriers", "noisy_carriers_share", percent, "–"],
  ["Noisy symbols", "noisy_symbols_share", percent, "–"],
  ["I/Q image", "iq_image_db", (level) => `${level.toFixed(0)} dB`, "none"],
  ["Noisy antenna", "antenna_noise_db", (levels) => `${levels.map((level) => level.toFixed(0)).join(", ")} dB`, "none"],
];

export function showAir({ delay_spread_ns: spread, delay_span_ns: span, interference }) {
  setText(byId("delay-figures"), spread == null ? "" : `RMS spread ${duration(spread)} · span ${duration(span)}`);
  const { rows } = byId("findings");
  if (!rows.length) byId("findings").append(...FINDINGS.map(([name]) => make("tr", {}, make("th", { scope: "row" }, name), make("td"))));
  FINDINGS.forEach(([, key, wording, unmeasured], n) => {
    const value = interference[key];
    const isFound = Boolean(value?.length ?? value);
    setText(rows[n].cells[1], isFound ? wording(value) : value == null ? unmeasured : "none");
    rows[n].cells[1].className = isFound ? "found" : "";
  });
}

export function drawAir(snapshot) {
  drawDelays(snapshot);
  drawNoise(snapshot);
}

const decibelAxis = (low, high) => ({ range: [low, high], ticks: ticks(low, high, 4), label: (tick) => `${tick} dB` });

function drawDelays(snapshot) {
  const profile = snapshot?.delay_profile;
  const range = profile ? [profile.delays_ns[0], profile.delays_ns.at(-1)] : [0, 1000];
  const plot = new Plot(byId("delays"), { range, ticks: ticks(...range, 7), label: duration }, decibelAxis(-DEPTH_DB, 0));
  if (!profile) return plot.note("The delay profile needs lock");
  plot.band(profile.guard_ns, colour("good"));
  plot.line(profile.delays_ns, profile.power_db, { colour: colourOf(snapshot.estimator), width: 1.8 });
}

function drawNoise(snapshot) {
  const carriers = snapshot?.carriers ?? [-32, 31];
  const levels = snapshot?.noise_db;
  const range = [carriers[0], carriers.at(-1)];
  const top = Math.max(20, 10 * Math.ceil(Math.max(...(levels ?? [])) / 10));
  const plot = new Plot(byId("noise"), { range, ticks: ticks(...range, 6) }, decibelAxis(-10, top));
  if (levels) plot.line(carriers, levels, { colour: colourOf(snapshot.estimator), width: 1.8 });
  else plot.note(snapshot ? "White and steady" : "No burst yet");
}
