// The controls show the stream's wanted settings, and send changes to them.

import { byId, make, setOptions } from "./dom.js";
import { colourOf } from "./estimators.js";
import { choicesOf, labelledField, parse, write } from "./fields.js";

const WAVEFORM_FIELDS = ["constellation", "code"];
const IMPAIRMENTS = [
  "carrier_offset_hz", "clock_offset_ppm", "delay_samples", "phase_noise_hz", "dc_db", "iq_gain_db", "iq_phase_deg",
  "clip_db", "quantiser_bits", "noise_colour", "tone_db", "tone_hz", "impulse_db", "impulse_samples",
  "impulses_per_second", "gain_step_db", "gain_steps_per_second", "drop_samples", "drops_per_second", "outage",
];
// These only shape an impairment that another field turns on.
const DETAILS = ["tone_hz", "impulse_samples", "impulses_per_second", "gain_steps_per_second", "drops_per_second"];

export class Controls {
  #shown = {};
  #unimpaired = {};

  constructor(catalogue, change) {
    this.catalogue = catalogue;
    const names = catalogue.estimators.map((each) => each.name);
    setOptions(byId("estimator"), names);
    byId("shadows").replaceChildren(...names.map((name) => {
      const box = make("input", { type: "checkbox", value: name });
      box.style.accentColor = colourOf(name);
      return make("label", {}, box, name, make("span", { className: "hint" }));
    }));

    byId("estimator").onchange = (event) => change("PUT", "estimator", { name: event.target.value });
    byId("waveform").onchange = (event) => change("PUT", "waveform", { name: event.target.value });
    byId("profile").onchange = (event) => change("PATCH", "channel", { profile: event.target.value });
    byId("sync").onchange = (event) => change("PUT", "sync", { mode: event.target.value });
    byId("antennas").onchange = (event) => change("PATCH", "channel", { antennas: parse(event.target.value) });
    for (const key of WAVEFORM_FIELDS) {
      byId(`waveform-${key}`).onchange = () => {
        const chosen = WAVEFORM_FIELDS.map((each) => [each, byId(`waveform-${each}`).value]);
        change("PUT", "waveform", { ...this.stream.waveform, ...Object.fromEntries(chosen) });
      };
    }
    byId("params").onsubmit = (event) => {
      event.preventDefault();
      const params = [...new FormData(event.target)].map(([name, text]) => [name, parse(text)]);
      change("PUT", "estimator", { name: this.stream.estimator.name, params: Object.fromEntries(params) });
    };
    byId("shadows").onchange = () => {
      const ticked = [...byId("shadows").querySelectorAll(":checked")].map((box) => box.value);
      change("PUT", "shadows", ticked.map((name) => this.stream.shadows.find((each) => each.name === name) ?? { name }));
    };
    for (const [key, number, slider] of [["snr_db", "snr-db", "snr-slider"], ["doppler_hz", "doppler-hz", "doppler-slider"]]) {
      byId(slider).oninput = () => { byId(number).value = byId(slider).value; };
      byId(slider).onchange = byId(number).onchange = () => change("PATCH", "channel", { [key]: parse(byId(number).value) });
    }
    this.#offerImpairments(catalogue.channelFields, change);
  }

  #offerImpairments(schemas, change) {
    for (const key of IMPAIRMENTS) {
      this.#unimpaired[key] = schemas[key].default ?? null;
      byId("impairments").append(labelledField(key, schemas[key], this.#unimpaired[key]));
    }
    byId("impairments").onchange = ({ target }) => change("PATCH", "channel", { [target.name]: parse(target.value) });
    byId("clear-impairments").onclick = () => change("PATCH", "channel", this.#unimpaired);
  }

  // Only what has changed is redrawn, so that typing is not disturbed. `force` undoes a refused change.
  show(stream, force = false) {
    this.stream = stream;
    const when = (key, value, redraw) => {
      const text = JSON.stringify([stream.id, value]);
      if (force || this.#shown[key] !== text) redraw(value);
      this.#shown[key] = text;
    };
    const choose = (id, listed) => (name) => {
      setOptions(byId(id), [...new Set([...listed, name])]);
      byId(id).value = name;
    };
    const { waveforms, profiles, waveformFields } = this.catalogue;
    when("waveform", stream.waveform.name, choose("waveform", waveforms.map((each) => each.name)));
    when("profile", stream.channel.profile, choose("profile", profiles.map((each) => each.name)));
    for (const key of WAVEFORM_FIELDS) when(key, stream.waveform[key], choose(`waveform-${key}`, choicesOf(waveformFields[key])));
    for (const field of byId("impairments").querySelectorAll("[name]")) {
      when(field.name, stream.channel[field.name], (value) => write(field, value));
    }
    const active = IMPAIRMENTS.filter((key) => !DETAILS.includes(key) && stream.channel[key] !== this.#unimpaired[key]);
    when("active", active.length, (count) => { byId("impairments-on").textContent = count ? `${count} on` : ""; });
    when("sync", stream.sync, (mode) => { byId("sync").value = mode; });
    when("antennas", stream.channel.antennas, (count) => write(byId("antennas"), count));
    when("snr", stream.channel.snr_db, (value) => { byId("snr-db").value = value ?? ""; byId("snr-slider").value = value ?? 99; });
    when("doppler", stream.channel.doppler_hz, (value) => { byId("doppler-hz").value = byId("doppler-slider").value = value; });
    when("estimator", stream.estimator, ({ name, params }) => {
      const about = this.catalogue.estimators.find((each) => each.name === name);
      byId("estimator").value = name;
      byId("about").textContent = about.summary;
      byId("param-fields").replaceChildren(...Object.entries(about.params.properties).map(([key, schema]) => labelledField(key, schema, params[key])));
    });
    when("shadows", [stream.shadows, stream.suspended_shadows], ([shadows, suspended]) => {
      for (const box of byId("shadows").querySelectorAll("input")) {
        box.checked = shadows.some((each) => each.name === box.value);
        box.parentElement.lastChild.textContent = suspended[box.value] ? `suspended: ${suspended[box.value]}` : "";
      }
    });
  }
}
