// A review as a table: exporting it, loading it again, and comparing it with other readers'.
const LABELS = { accepted: "IED", added: "IED", rejected: "non-IED", "": "IED?" };

// Text that a spreadsheet would run gets an apostrophe first, as in every table of s2ijax.
function cell(value) {
  const text = typeof value === "string" && /^[=+\-@']/.test(value) ? `'${value}` : String(value);
  return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
}
const cellText = (text) => (/^".*"$/.test(text) ? text.slice(1, -1).replaceAll('""', '"') : text).replace(/^'/, "").trim();

function tableText() {
  const header = ["onset", "duration", "trial_type", "probability", "side", "trained_on", "review", "decided", "reader", "comment", "recording_digest"];
  const rows = eventsAt(threshold).toSorted((a, b) => a.onset - b.onset).map((event) => [
    event.onset, 0, LABELS[event.review], event.probability ?? "n/a", event.side, data.kind, event.review || "unreviewed",
    event.review ? (event.with_focus ? "with focus" : "singly") : "n/a", reader || "n/a", event.comment || "n/a", data.key,
  ]);
  return [header, ...rows].map((row) => `${row.map(cell).join("\t")}\n`).join("");
}

// Only the viewer writes the kinds besides tsv.
async function exportAs(kind) {
  if (served && !reader) await exchange([]);
  const content = served ? await (await ask(`export/${kind}`)).blob() : new Blob([tableText()]);
  const download = `${data.name.replaceAll("/", "_")}_reviewed${kind === "txt" ? "-annot" : ""}.${kind}`;
  make("a", { href: URL.createObjectURL(content), download }).click();
  unsaved = false;
}

// The decisions in an export of any release. Nothing is taken from a table with a fault.
function parsedTable(name, text) {
  const [header, ...lines] = text.split(/\r\n|\n|\r/).map((row) => row.split("\t").map(cellText));
  const refuse = (fault) => { throw new Error(`${name} ${fault} Nothing was loaded.`); };
  if (text.includes("\ufffd")) refuse("is not UTF-8 text. Save it as that.");
  if (!header.includes("onset") || !header.includes("review")) refuse("is not a review's export: it needs the columns onset and review, parted by tabs.");
  const rows = lines.map((cells, k) => ({ ...Object.fromEntries(cells.map((value, column) => [header[column], value === "n/a" ? "" : value])), line: k + 2 }));
  return rows.filter((row, k) => lines[k].some(Boolean)).map((row) => {
    const onset = Number(row.onset || NaN), review = row.review === "unreviewed" ? "" : row.review;
    if (row.recording_digest && row.recording_digest !== data.key) refuse("is the review of another recording.");
    if (!(onset >= 0 && onset <= data.duration)) refuse(`has the onset "${row.onset}" in line ${row.line}, which is no time in this recording.`);
    if (!Object.hasOwn(LABELS, review)) refuse(`has "${row.review}" in line ${row.line}. Write accepted, rejected, added or unreviewed.`);
    if (row.trial_type && row.trial_type !== LABELS[review]) refuse(`says both ${row.trial_type} and ${row.review} in line ${row.line}. Correct one of them.`);
    return { onset, review, with_focus: row.decided === "with focus", comment: row.comment ?? "", reader: row.reader };
  });
}

// It adds to the reader's decisions, and replaces none of them. Returns what to tell the reader.
async function loadTable(file) {
  const marks = parsedTable(file.name, await file.text()).filter((mark) => mark.review || mark.comment);
  const author = marks.find((mark) => mark.reader && mark.reader.toLowerCase() !== reader.toLowerCase())?.reader;
  if (author && !confirm(`These are the decisions of ${author}. Take them as your own?`)) return "Nothing was loaded.";
  const mine = [...decisions.values()].sort((a, b) => a.onset - b.onset), loaded = [];
  let differing = 0;
  // An earlier release could export an added discharge beside the same one, accepted.
  const accepted = marks.filter((mark) => mark.review === "accepted").sort((a, b) => a.onset - b.onset);
  for (const mark of marks.filter(({ review, onset }) => review !== "added" || !sameAs(accepted, onset))) {
    const own = sameAs(mine, mark.onset);
    if (!own) loaded.push(mark);
    else if (!own.review) loaded.push({ ...mark, onset: own.onset, comment: own.comment });
    else if (mark.review && isDischarge(own) !== isDischarge(mark)) differing++;
  }
  await record(loaded);
  return `Loaded ${counted(loaded.length, "decision")}.` + (differing ? ` Yours differ on ${counted(differing, "event")}, and were kept.` : "");
}

// The other readers' decisions. There are none until this reader asks for them.
let comparisons = [];
async function compareReaders() {
  if (!reader) await exchange([]);
  comparisons = await (await ask("agreement")).json();
  const rows = comparisons.map((other) => [
    other.reader, other.both_accepted, other.both_rejected, other.differing.length, other.only_mine, other.only_theirs,
    other.kappa?.toFixed(2) ?? "undefined",
  ]);
  const heading = ["Other reader", "Both accepted", "Both rejected", "Differ", "Only you decided", "Only they decided", "Cohen's κ"];
  $("agreement").replaceChildren(rows.length ? table(heading, rows) : "Nobody else has reviewed this recording.");
}

function table(heading, rows) {
  const row = (tag) => (cells) => make("tr", {}, ...cells.map((text) => make(tag, {}, String(text))));
  return make("table", {}, make("thead", {}, row("th")(heading)), make("tbody", {}, ...rows.map(row("td"))));
}
