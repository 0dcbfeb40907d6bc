// The montages: the usual ones, the file's channels as they are stored, and the user's own.
const MOST_ROWS = 36;
const OLD_NAMES = { t3: "t7", t4: "t8", t5: "p7", t6: "p8" };
// Each montage's chains of rows, by its name.
let montages = new Map();

function storedRow(...stored) {
  const { unit, ecg } = data.stored[stored[0]], label = stored.map((index) => data.stored[index].label).join("–");
  const electrode = data.montages.Average.flat().find((row) => label.toLowerCase().split(/[\s-]+/).includes(row.label.toLowerCase()));
  return { label, stored, side: electrode?.side ?? "n/a", fitted: ecg || unit !== "µV", unit: ecg ? undefined : unit };
}

function heartChains() {
  const index = data.stored?.findIndex((channel) => channel.ecg && channel.sfreq >= 50) ?? -1;
  return index >= 0 ? [[storedRow(index)]] : data.tracks.ecg ? [[{ label: "ECG", kind: "ecg", channels: [0], fitted: true }]] : [];
}
const chainsOf = (name) => montages.get(name);

// A row such as "F7-T3", "Cz" (on the average), or the label of any channel in the file.
function parsedRow(text) {
  const folded = (name) => OLD_NAMES[name.trim().toLowerCase()] ?? name.trim().toLowerCase();
  const electrodes = data.channels.map(folded), labels = (data.stored ?? []).map(({ label }) => folded(label));
  const splits = [...text.matchAll(/[-–]/g)].map(({ index }) => [text.slice(0, index), text.slice(index + 1)]);
  for (const parts of [[text], ...splits]) {
    const [channels, stored] = [electrodes, labels].map((names) => parts.map((part) => names.indexOf(folded(part))));
    if (!channels.includes(-1)) {
      const rows = channels.map((channel) => data.montages.Average.flat().find((row) => row.channels[0] === channel));
      const sides = new Set(rows.map((row) => row.side).filter((side) => side !== "n/a"));
      return { label: rows.map((row) => row.label).join("–"), channels, side: sides.size === 1 ? [...sides][0] : "n/a" };
    }
    const alike = (key) => data.stored[stored[0]][key] === data.stored[stored.at(-1)][key];
    if (!stored.includes(-1) && alike("sfreq") && alike("unit")) return storedRow(...stored);
  }
  const known = [...data.channels, ...(data.stored ?? []).map(({ label }) => label)];
  throw new Error(`"${text.trim()}" is no channel here, nor a pair of two alike. Choose from: ${[...new Set(known)].join(", ")}.`);
}

// A line is a chain, and commas part its rows.
const parsedMontage = (text) =>
  text.split("\n").map((chain) => chain.split(",").filter((row) => row.trim()).map(parsedRow)).filter((chain) => chain.length);

function listMontages() {
  const every = Object.entries(data.montages).map(([name, chains]) => [name, chains, heartChains()]);
  if (live) every.push(["As recorded", [data.stored.map((_, index) => storedRow(index))], []]);
  for (const [name, text] of Object.entries(preferences.montages ?? {})) {
    try { every.push([name, parsedMontage(text), []]); } catch { /* It needs channels that this recording lacks. */ }
  }
  // A montage that is too long for a page is divided evenly.
  montages = new Map(every.flatMap(([name, chains, below]) => {
    const rows = chains.flat(), count = Math.ceil(rows.length / MOST_ROWS), each = Math.ceil(rows.length / count);
    if (count === 1) return [[name, [...chains, ...below]]];
    return Array.from({ length: count }, (_, k) => [`${name} ${k + 1}/${count}`, [rows.slice(k * each, (k + 1) * each), ...below]]);
  }));
  if (!montages.has(view.montage)) [view.montage] = montages.keys();
  $("montage").replaceChildren(...[...montages.keys()].map((name) => new Option(name, name)));
}

function editMontage() {
  const own = Object.hasOwn(preferences.montages ?? {}, view.montage);
  const shown = chainsOf(view.montage).map((chain) => chain.filter((row) => !row.kind).map((row) => row.label.replaceAll("*", "").replaceAll("–", "-")).join(", "));
  $("montage-name").value = own ? view.montage : "Mine";
  $("montage-rows").value = own ? preferences.montages[view.montage] : shown.join("\n");
  $("montage-problem").textContent = "";
  $("montage-editor").showModal();
}

// A montage with no rows is deleted.
async function saveMontage() {
  const name = $("montage-name").value.trim(), text = $("montage-rows").value, own = { ...preferences.montages, [name]: text };
  try {
    if (name in data.montages || name === "As recorded") throw new Error(`${name} is built in. Choose another name.`);
    if (!parsedMontage(text).length) delete own[name];
    await prefer({ montages: own });
  } catch (error) {
    $("montage-problem").textContent = error.message;
    return;
  }
  $("montage-editor").close();
  view.montage = name;
  listMontages();
}
