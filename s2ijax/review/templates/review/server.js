// What the page asks of the viewer, and what it keeps in the browser when there is none.
const served = data.served;
const reader = served?.reader ?? new URLSearchParams(location.search).get("reader")?.trim() ?? "";
const SILENT = "The viewer does not answer. Every decision that this page shows is saved. Start the viewer again, and open its new address.";

function address(path, query = {}) {
  const pairs = Object.entries({ token: served.token, scan: data.name, reader, ...query });
  return `${path}?${new URLSearchParams(pairs.flatMap(([key, value]) => [value].flat().map((one) => [key, one])))}`;
}

// With a `body`, it is a POST.
async function ask(path, query, body, seconds = 30) {
  const sent = body === undefined ? {} : { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = await fetch(address(path, query), { ...sent, signal: AbortSignal.timeout(1000 * seconds) }).catch(() => null);
  if (!answer || answer.status === 403) throw new Error(SILENT);
  if (!answer.ok) throw new Error(answer.status < 500 ? await answer.text() : "The viewer failed. Its terminal says why.");
  return answer;
}

async function fetchSheet(start, stop, channel) {
  const bytes = await (await ask("signals", { start, stop, channel, ...filters })).arrayBuffer();
  let at = 4 + new DataView(bytes).getUint32(0, true);
  const listed = JSON.parse(new TextDecoder().decode(bytes.slice(4, at)));
  return Object.fromEntries(listed.map(([kind, first, sfreq, channels, length]) => {
    const rows = Array.from({ length: channels }, (_, row) => new Float32Array(bytes, at + 4 * row * length, length));
    at += 4 * channels * length;
    return [kind, { rows, first, sfreq }];
  }));
}

function remembered(key, otherwise) {
  try { return JSON.parse(localStorage.getItem(key)) ?? otherwise; } catch { return otherwise; }
}

// Whether the browser took it.
function remember(key, value) {
  try { localStorage.setItem(key, JSON.stringify(value)); } catch { return false; }
  return true;
}

// The user's own montages and filters. The viewer keeps them itself, since its port changes.
const preferences = served?.preferences ?? remembered("s2ijax-preferences", {});
const filters = { highpass: 1, lowpass: 70, notch: 0, ...preferences.filters };

async function prefer(changes) {
  Object.assign(preferences, changes);
  if (served) await ask("preferences", {}, preferences);
  else remember("s2ijax-preferences", preferences);
}

function complain(error) {
  $("problem").textContent = error?.message ?? "";
}

// News stays for some seconds, whatever the reader does meanwhile.
let telling = 0;
function tell(text) {
  $("status").textContent = text;
  clearTimeout(telling);
  if (text) telling = setTimeout(tell, 8000, "");
}
