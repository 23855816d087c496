// Polls the chosen stream, and shows it.

import { drawAir, showAir } from "./air.js";
import { Refusal, call, catalogue, readiness } from "./api.js";
import { History, drawSnapshot } from "./charts.js";
import { Controls } from "./controls.js";
import { byId, setOptions, setText } from "./dom.js";
import { Comparison, showFigures } from "./figures.js";

const POLL_MS = 250;
const RETRY_MS = 1000;
const NOTE_MS = 10000;
const POLLS_PER_LISTING = 4;
const streamPath = () => `streams/${encodeURIComponent(byId("stream").value)}`;
const comparison = new Comparison(putInCharge);
let controls = null;
let history = new History();
let changes = 0;
let lastChange = Promise.resolve();
let noteTimer = null;
let pollsUntilListing = 0;

// It can lie over the controls, so a note goes by itself, and a refusal at a click.
function say(text, isNote = false) {
  clearTimeout(noteTimer);
  if (text && isNote) noteTimer = setTimeout(() => say(""), NOTE_MS);
  Object.assign(byId("message"), { textContent: text, hidden: !text, className: isNote ? "note" : "" });
}

function setStatus(text, isLocked = false) {
  if (byId("status").textContent !== text) Object.assign(byId("status"), { textContent: text, className: isLocked ? "locked" : "" });
}

// Changes go one at a time, so that they apply in the order in which they were made.
function change(method, part, body) {
  const path = `${streamPath()}/${part}`;
  lastChange = lastChange.then(() => send(path, method, body));
}

async function send(path, method, body) {
  try {
    const stream = await call(path, method, body);
    controls.show(stream);
    say(stream.changes.map((text) => `${text[0].toUpperCase()}${text.slice(1)}.`).join(" "), true);
  } catch (error) {
    say(error instanceof Refusal ? error.message : "The change was not sent: the receiver does not answer.");
    controls.show(controls.stream, true);
  }
  changes += 1;
}

// A shadow keeps its parameters.
function putInCharge(name) {
  change("PUT", "estimator", controls.stream.shadows.find((each) => each.name === name) ?? { name });
}

function showStats(stats) {
  showFigures(stats);
  showAir(stats);
  comparison.show(stats);
  const unlocked = { searching: "Searching", holding: "Holding" }[stats.sync_state] ?? "No lock";
  setStatus(stats.locked ? "Locked" : stats.samples_per_second ? unlocked : "No frames", stats.locked);
  byId("pending").hidden = !stats.pending;
  setText(byId("pending"), stats.pending ? `The change is accepted: ${stats.pending}. The figures are of what still runs.` : "");
}

function showReadiness({ kernels_compiled: compiled, kernels_total: total }) {
  const [bar, text] = byId("compiling").children;
  byId("compiling").hidden = !(compiled < total);
  if (byId("compiling").hidden) return;
  Object.assign(bar, { max: total, value: compiled });
  setText(text, `Compiling the signal-processing kernels, once: ${compiled} of ${total}.`);
}

async function listStreams() {
  const [before, chosen] = [changes, byId("stream").value];
  const streams = await call("streams");
  setOptions(byId("stream"), streams.map((stream) => stream.id));
  if (byId("stream").value !== chosen) history = new History();
  const stream = streams.find((each) => each.id === byId("stream").value);
  // A listing that was asked for before a change would undo it on screen.
  if (stream && before === changes) controls.show(stream);
}

async function poll() {
  controls ??= new Controls(await catalogue(), change);
  if (pollsUntilListing-- <= 0) {
    pollsUntilListing = POLLS_PER_LISTING;
    await Promise.all([listStreams(), readiness().then(showReadiness)]);
  }
  if (!byId("stream").value) return setStatus("No streams");
  const [path, own] = [streamPath(), history];
  const stats = await call(`${path}/stats`);
  showStats(stats);
  own.add(stats);
  history.draw();
  const snapshot = stats.packets_good + stats.packets_bad ? await call(`${path}/snapshot`) : null;
  drawSnapshot(snapshot);
  drawAir(snapshot);
}

async function keepPolling() {
  let isOffline = false;
  try {
    if (!document.hidden) await poll();
  } catch (error) {
    // A refusal here is a stream that has just gone, or a worker that is restarting.
    isOffline = !(error instanceof Refusal);
    pollsUntilListing = 0;
    if (isOffline) setStatus("Disconnected");
  }
  byId("offline").hidden = !isOffline;
  document.body.classList.toggle("stale", isOffline);
  setTimeout(keepPolling, isOffline ? RETRY_MS : POLL_MS);
}

byId("message").onclick = () => say("");
byId("stream").onchange = () => {
  history = new History();
  pollsUntilListing = 0;
  say("");
};
keepPolling();
