// The events, and what the reader has decided about them.
const STORE = `s2ijax-decisions-${data.key}-${reader.toLowerCase()}`;
// Marks closer than this, in seconds, are the same discharge.
const SAME_EVENT = 0.1;
const UNDECIDED = { review: "", with_focus: false, comment: "" };

// Candidates come likeliest first.
let candidates, candidatesByTime, foci = data.foci;
// What `eventsAt` gave for each threshold, until the candidates or the decisions change.
const eventLists = new Map();
function setCandidates({ onset, probability, focus, side, electrode, depth }) {
  eventLists.clear();
  candidates = onset.map((time, rank) => {
    const word = (column) => column.words[column.index[rank]];
    return {
      ...UNDECIDED, onset: time, rank, probability: probability[rank], focus: focus[rank],
      side: word(side), electrode: word(electrode), depth: word(depth),
    };
  });
  candidatesByTime = candidates.toSorted((a, b) => a.onset - b.onset);
}
setCandidates(data.candidates);
// Candidates under this probability were left out of the page.
const floor = data.complete ? 0 : Math.min(data.threshold, candidates.at(-1).probability);
let threshold = data.threshold;

// Decisions are kept by onset, so they outlive a change of threshold, name or model.
const decisions = new Map();
const isDischarge = (event) => event.review === "accepted" || event.review === "added";
const unlisted = (onset) => ({ ...UNDECIDED, onset, side: "n/a", focus: 0 });

// The nearest of some events, which are in time order, that is the same discharge as one at a time.
function sameAs(byTime, time, passes = () => true) {
  const [first, stop] = [-1, 1].map((sign) => leading(byTime, ({ onset }) => onset < time + sign * (SAME_EVENT + 1e-9)));
  return byTime.slice(first, stop).filter(passes).sort((a, b) => Math.abs(a.onset - time) - Math.abs(b.onset - time))[0];
}

// The detections at a threshold and whatever was decided, each once. A decision takes the nearest
// candidate that is free, and those at a candidate's very time choose first.
function eventsAt(least) {
  if (eventLists.has(least)) return eventLists.get(least);
  if (eventLists.size > 1) eventLists.clear();
  const taken = new Map(), others = [], inexact = (mark) => sameAs(candidatesByTime, mark.onset)?.onset !== mark.onset;
  const marks = [...decisions.values()].map((mark) => [inexact(mark), mark]).sort((a, b) => a[0] - b[0] || a[1].onset - b[1].onset);
  for (const [, mark] of marks) {
    const candidate = sameAs(candidatesByTime, mark.onset, (one) => !taken.has(one));
    if (candidate) taken.set(candidate, { ...candidate, ...mark });
    else others.push({ ...unlisted(mark.onset), ...mark });
  }
  const shown = candidates.filter((one) => one.probability >= least || taken.has(one));
  return eventLists.set(least, [...shown.map((one) => taken.get(one) ?? one), ...others]).get(least);
}

function apply(changes) {
  eventLists.clear();
  for (const mark of changes) {
    if (mark.review || mark.comment) decisions.set(mark.onset, mark);
    else decisions.delete(mark.onset);
  }
}

// What the viewer has said: the actions that it holds, and the foci that it made of them.
const known = { actions: 0, revision: "none", reviewed: [], searching: false, problem: "" };
// Whether decisions would be lost with this page, because the browser refuses to store them.
let unsaved = false;

// Saves any changes, and learns what other tabs have decided. The viewer has a decision on its disk
// before it answers, and only its answer changes the page. Returns whether anything is new.
async function exchange(changes) {
  if (!served) {
    if (!unsaved) decisions.clear();
    if (!unsaved) apply(remembered(STORE, []));
    if (changes) apply(changes);
    if (changes) unsaved = !remember(STORE, [...decisions.values()]);
    if (unsaved) complain(new Error("This browser does not store decisions. Export them before you close the page."));
    return true;
  }
  if (!reader) {
    if (changes) $("reader-name").focus();
    if (changes) throw new Error("Give your name first. Decisions are kept under it.");
    return false;
  }
  const { actions, ...news } = await (await ask("review", { actions: known.actions, revision: known.revision }, changes)).json();
  const isNew = actions.length > 0 || ["revision", "searching", "problem"].some((key) => news[key] !== known[key]);
  actions.forEach(apply);
  if (news.candidates) setCandidates(news.candidates);
  foci = news.foci ?? foci;
  Object.assign(known, news, { actions: known.actions + actions.length });
  return isNew;
}

const decisionOf = ({ onset, review, with_focus, comment }) => ({ onset, review, with_focus, comment });

// Each entry holds what one action replaced.
const undoable = [];
async function record(changed) {
  if (!changed.length) return;
  const before = changed.map(({ onset }) => decisions.get(onset) ?? { onset, ...UNDECIDED });
  await exchange(changed.map(decisionOf));
  undoable.push(before);
}

// Takes back the last action, and returns the time of the first event that it concerned.
async function takeBack() {
  await exchange(undoable.at(-1));
  return undoable.pop()[0].onset;
}

// A decision on a single event outranks one on its whole focus.
function recordFocus(focus, review) {
  const open = (event) => event.focus === focus && (event.with_focus || !event.review);
  return record(eventsAt(threshold).filter(open).map((event) => ({ ...event, review, with_focus: true })));
}

function tally(events) {
  const counts = { accepted: 0, rejected: 0, unreviewed: 0, added: 0 };
  for (const event of events) counts[event.review || "unreviewed"]++;
  return counts;
}

// The review in a sentence or two, as the viewer also writes it into its summary.
function finding() {
  const all = eventsAt(data.threshold), accepted = all.filter(isDischarge), { rejected, unreviewed } = tally(all);
  const rest = unreviewed ? ` ${counted(unreviewed, "detection")} ${unreviewed === 1 ? "is" : "are"} unreviewed.` : "";
  if (!accepted.length) return `No discharge was accepted${unreviewed ? " so far" : ""}, and ${rejected} rejected.${rest}`;
  const sides = accepted.map((event) => foci.find((focus) => focus.number === event.focus)?.side ?? event.side);
  const where = Object.entries({ left: "on the left", right: "on the right", both: "on both sides", "n/a": "with no side" })
    .map(([side, word]) => [sides.filter((one) => one === side).length, word]).filter(([count]) => count);
  const verb = accepted.length === 1 ? "was" : "were";
  const places = where.length > 1 ? `: ${where.map((part) => part.join(" ")).join(", ")}` : `, ${where[0][1]}`;
  return `${counted(accepted.length, "discharge")} ${verb} accepted${places}.${rest}`;
}
const isReviewed = () => [...decisions.values()].some((mark) => mark.review);
