// Calls to the control plane. A change that needs the token asks for it, and is then sent again.

export class Refusal extends Error {}

const TIMEOUT_MS = 4000;

function askForToken(wasWrong) {
  const dialog = document.getElementById("token-dialog");
  const field = document.getElementById("token");
  document.getElementById("token-prompt").textContent =
    wasWrong ? "That token was refused. Try again:" : "The value of BLINDLINK_TOKEN:";
  field.value = dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue ? field.value.trim() : null), { once: true });
  });
}

// These two lie outside /v1. A receiver that is not ready answers 503, with the same fields.
const read = async (path) => (await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();

export const readiness = () => read("readyz");

// Returns what there is to choose from. The fields' choices and limits come from the receiver's own schemas.
export async function catalogue() {
  const lists = ["estimators", "waveforms", "channel-profiles"].map((path) => call(path));
  const [estimators, waveforms, profiles, described] = await Promise.all([...lists, read("openapi.json")]);
  const fieldsOf = (method, part) => {
    const { $ref } = described.paths[`/v1/streams/{id}/${part}`][method].requestBody.content["application/json"].schema;
    return described.components.schemas[$ref.split("/").at(-1)].properties;
  };
  return { estimators, waveforms, profiles, waveformFields: fieldsOf("put", "waveform"), channelFields: fieldsOf("patch", "channel") };
}

export async function call(path, method = "GET", body = undefined) {
  const token = sessionStorage.getItem("token");
  const headers = body === undefined ? {} : { "Content-Type": "application/json" };
  if (token && method !== "GET") headers.Authorization = `Bearer ${token}`;
  const reply = await fetch(`v1/${path}`, {
    method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (reply.status === 401) {
    sessionStorage.removeItem("token");
    const offered = await askForToken(Boolean(token));
    if (offered === null) throw new Refusal("Nothing was changed: this link needs its token.");
    sessionStorage.setItem("token", offered);
    return call(path, method, body);
  }
  const content = await reply.json();
  if (!reply.ok) throw new Refusal(content.detail);
  return content;
}
