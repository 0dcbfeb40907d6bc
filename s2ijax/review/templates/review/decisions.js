// The events, what the reader decided about them, and the export.
const STORE = `s2ijax-review-${data.key}`;
// Marks closer than this, in seconds, are the same discharge.
const SAME_EVENT = 0.1;

// Candidates come likeliest first. Decisions are kept by onset, so they outlive a change of threshold.
const candidates = data.candidates.onset.map((onset, rank) => {
  const { probability, amplitude, focus, side, electrode, depth } = data.candidates;
  const word = (column) => column.words[column.index[rank]];
  return {
    key: onset, onset, rank, probability: probability[rank], amplitude: amplitude[rank],
    focus: focus[rank], side: word(side), electrode: word(electrode), depth: word(depth),
  };
});
// Candidates under this probability were left out of the page.
const floor = data.complete ? 0 : Math.min(data.threshold, candidates.at(-1).probability);
let threshold = data.threshold;

// A stored decision is "accepted" or "rejected", followed by " with focus" if the event was not
// looked at singly. A discharge that the reader marked is "added", under the key "+ONSET".
let decisions = new Map(), unsaved = false;
function loadDecisions() {
  try { decisions = new Map(JSON.parse(localStorage.getItem(STORE))); } catch { /* Storage is off. */ }
}
const decision = (event) => decisions.get(event.key)?.split(" ")[0] ?? "";
const addedAt = (onset) => ({ key: `+${onset}`, onset, side: "n/a", focus: 0, added: true });
const addedEvents = () => [...decisions.keys()].filter((key) => key[0] === "+").map((key) => addedAt(Number(key)));
const detections = () => candidates.filter((event) => event.probability >= threshold);
const membersOf = (focus) => detections().filter((event) => event.focus === focus);

function store(changes) {
  for (const [event, value] of changes) {
    if (value) decisions.set(event.key, value);
    else decisions.delete(event.key);
  }
  try { localStorage.setItem(STORE, JSON.stringify([...decisions])); } catch { unsaved = true; }
}

// Each entry holds what one action replaced.
const undoable = [];
function record(events, value) {
  if (events.length) undoable.push(events.map((event) => [event, decisions.get(event.key)]));
  store(events.map((event) => [event, value]));
}

// Takes back the last action, and returns the first event that it concerned.
function takeBack() {
  const changes = undoable.pop();
  store(changes);
  return changes[0][0];
}

// A decision on a single event outranks one on its whole focus.
function recordFocus(focus, value) {
  const decidedSingly = (event) => decision(event) && decisions.get(event.key) === decision(event);
  record(membersOf(focus).filter((event) => !decidedSingly(event)), `${value} with focus`);
}

function tally(events) {
  const counts = { accepted: 0, rejected: 0, "": 0 };
  for (const event of events) counts[decision(event)]++;
  return [`${counts.accepted} accepted`, `${counts.rejected} rejected`, `${counts[""]} unreviewed`];
}

// A decision is exported even if the threshold now hides its event. The labels are those that
// s2ijax reads as a discharge, a non-discharge and a mark to ignore.
function exportTable() {
  const labels = { accepted: "IED", added: "IED", rejected: "non-IED", "": "IED?" };
  const added = addedEvents();
  const replaced = (event) => added.some((mark) => Math.abs(mark.onset - event.onset) < SAME_EVENT);
  const kept = candidates.filter((event) => decision(event) || (event.probability >= threshold && !replaced(event)));
  const rows = [...kept, ...added].sort((a, b) => a.onset - b.onset).map((event) => [
    event.onset, 0, labels[decision(event)], event.probability ?? "n/a", event.side, data.kind,
    decision(event) || "unreviewed",
  ]);
  const header = ["onset", "duration", "trial_type", "probability", "side", "trained_on", "review"];
  const text = [header, ...rows].map((row) => `${row.join("\t")}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  const download = `${data.name.replaceAll("/", "_")}_reviewed.tsv`;
  Object.assign(document.createElement("a"), { href, download }).click();
  unsaved = false;
}
