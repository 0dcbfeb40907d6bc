// The list, and what each key and button does.
const ROW_HEIGHT = 22, PLAY_MILLISECONDS = 700, POLL_MILLISECONDS = 2000;
// `events` are the detections and whatever was decided. `listed` is what the list holds.
let events = [], listed = [], lanes = [], current = 0, only = "all", byTime = false, player = 0;

// What the list can hold: for each choice its name, and how to get its rows.
function listings() {
  const among = (passes) => () => events.filter(passes), differing = new Set(comparisons.flatMap((other) => other.differing));
  const waves = ({ onsets, electrode, cause }) => () => {
    const decided = events.filter((event) => event.review || event.comment).sort((a, b) => a.onset - b.onset);
    return onsets.map((onset) => sameAs(decided, onset) ?? { ...unlisted(onset), electrode, cause });
  };
  const notes = () => data.annotations.map(([onset, , text]) => ({ ...unlisted(clamp(onset, 0, data.duration)), text }));
  return new Map([
    ["all", ["All events", () => [...events]]],
    ...foci.map(({ number }) => [`focus ${number}`, [`Focus ${number}`, among((event) => event.focus === number)]]),
    ["unreviewed", ["Unreviewed", among((event) => !event.review)]],
    ["accepted", ["Accepted", among(isDischarge)]],
    ...(differing.size ? [["differing", ["Readers differ", among((event) => differing.has(event.onset))]]] : []),
    ...data.dismissed.map((group, k) => [`dismissed ${k}`, [`Dismissed: ${group.cause}, ${group.electrode}`, waves(group)]]),
    ...(data.annotations?.length ? [["annotations", ["Annotations", notes]]] : []),
  ]);
}

function relist() {
  const chosen = listed[current], choices = listings();
  events = eventsAt(threshold);
  if (!choices.has(only)) only = "all";
  listed = choices.get(only)[1]();
  if (byTime) listed.sort((a, b) => a.onset - b.onset);
  if (listed[current]?.onset !== chosen?.onset && placeOf(chosen?.onset) >= 0) current = placeOf(chosen.onset);
  current = clamp(current, 0, listed.length - 1);
  lanes = lanesOf(events);
  $("rows").style.height = `${listed.length * ROW_HEIGHT}px`;
  if ($("only").length !== choices.size) $("only").replaceChildren(...[...choices].map(([key, [name]]) => new Option(name, key)));
  drawFindings();
}
const placeOf = (onset) => listed.findIndex((event) => event.onset === onset);

// Only the rows in view exist.
function drawList() {
  const first = Math.floor($("list").scrollTop / ROW_HEIGHT);
  const rows = listed.slice(first, first + $("list").clientHeight / ROW_HEIGHT + 2).map((event, k) => {
    const place = first + k, review = event.review + (event.comment ? " ✎" : "");
    const cells = event.text !== undefined ? [[event.text, "text"]] :
      [[event.probability?.toFixed(3)], [event.electrode, event.side], [String(event.focus || "")], [review, event.review]];
    const row = make("div", { className: "row", id: `row-${place}`, role: "option", ariaSelected: place === current, onclick: () => act(() => choose(place)) },
      ...[[hms(event.onset, 2)], ...cells].map(([text, className = ""]) => make("span", { className }, text)));
    row.style.top = `${place * ROW_HEIGHT}px`;
    return row;
  });
  $("rows").replaceChildren(...rows);
  $("list").setAttribute("aria-activedescendant", `row-${current}`);
}

function describe(event) {
  if (!event) return events.length ? "This list is empty." : "No detection reaches this threshold.";
  const when = hms(event.onset, 2) + (Number.isNaN(clockShift(event.onset)) ? "" : ` (clock ${dated(event.onset, 2).slice(0, -3)})`);
  const others = comparisons.flatMap((other) => {
    const theirs = sameAs(other.decisions, event.onset);
    return theirs?.review ? [`. ${other.reader}: ${theirs.review}${theirs.comment && ` (${theirs.comment})`}`] : [];
  }).join("");
  if (event.text !== undefined) return `${when}: ${event.text}`;
  if (event.cause) return `Dismissed at ${when} as ${event.cause}${others}`;
  if (event.review === "added" || event.rank === undefined) return `${event.review === "added" ? "Added" : "Decided"} at ${when}${others}`;
  const place = [event.electrode, event.side, event.depth].filter((word) => word !== "n/a");
  return `No. ${event.rank + 1} at ${when}, probability ${event.probability.toFixed(3)}, ${place.join(", ")}${others}`;
}

function draw() {
  const { added, ...counts } = tally(events), chosen = listed[current], x = overviewX($("overview"));
  $("level").textContent = threshold.toFixed(3);
  $("count").textContent = $("count").title = `${counted(events.length - added, "detection")}: ` +
    Object.entries({ ...counts, ...(added && { added }) }).map(([word, count]) => `${count} ${word}`).join(", ");
  $("chosen").textContent = $("chosen").title = describe(chosen);
  $("sensitivity").textContent = `${view.sensitivity} µV/mm`;
  $("seconds").textContent = `${view.seconds} s`;
  $("order").textContent = byTime ? "In time order" : "Likeliest first";
  $("only").value = only;
  $("montage").value = view.montage;
  $("show-estimate").ariaPressed = view.showEstimate;
  $("play").ariaPressed = player > 0;
  $("accept").disabled = $("reject").disabled = $("comment").disabled = !chosen || chosen.text !== undefined;
  if (document.activeElement !== $("comment")) $("comment").value = chosen?.comment ?? "";
  $("undo").disabled = !undoable.length;
  if (live) Object.assign($("like"), { disabled: known.searching, textContent: known.searching ? "Searching…" : "Find more like this" });
  drawOverview($("overview"), lanes);
  box($("overview").getContext("2d"), "rgba(200, 0, 90, 0.4)", x(view.start), 0, Math.max(x(Math.min(view.seconds, data.duration)) - x(0), 2), lanes.at(-1).bottom);
  drawList();
  drawPaper(chosen);
  drawCursorMap();
}

// Actions run one after another, and each is drawn before the next starts. So keys that are pressed
// faster than the viewer answers still decide the events that they were meant for.
let queue = Promise.resolve(), pending = 0;
function inTurn(work) {
  document.body.ariaBusy = ++pending > 0;
  queue = queue.then(work).catch(complain).finally(() => { document.body.ariaBusy = --pending > 0; });
}
const act = (action) => inTurn(async () => {
  complain(null);
  try { await action(); } finally {
    await turnSheet();
    draw();
  }
});

function setStart(time) {
  view.start = clamp(time, 0, data.duration - view.seconds);
}

// Puts the cursor on a sample, and turns the page if it has left it.
function setCursor(time) {
  view.cursor = clamp(Math.round(time * scalpRate), 0, Math.ceil(data.duration * scalpRate) - 1) / scalpRate;
  if (view.cursor < view.start || view.cursor > view.start + view.seconds) setStart(view.cursor - view.seconds / 2);
}

function centre(time) {
  setStart(time - view.seconds / 2);
  setCursor(time);
}

function select(place) {
  const list = $("list");
  current = clamp(place, 0, listed.length - 1);
  list.scrollTop = clamp(list.scrollTop, (current + 1) * ROW_HEIGHT - list.clientHeight, current * ROW_HEIGHT);
}

function choose(place) {
  select(place);
  centre(listed[current]?.onset ?? view.cursor);
}

// Changes what is listed, and shows the chosen event or the one that takes its place.
function changeList(change) {
  change();
  relist();
  choose(current);
}

const setThreshold = (value) => changeList(() => { $("threshold").value = threshold = value; });
const showOnly = (choice) => changeList(() => { [only, listed, current] = [choice, [], 0]; });

async function decide(review) {
  const event = listed[current], following = listed[current + 1];
  if (!event || event.text !== undefined) return;
  // Nothing is decided unseen: if the reader has paged away, the event is shown again first.
  if (!sheet || event.onset < view.start || event.onset > view.start + view.seconds) return choose(current);
  const removed = event.review === "added" && review === "rejected";
  if (removed) await record([unlisted(event.onset)]);
  else if (event.review !== "added") await record([{ ...event, review, with_focus: false }]);
  relist();
  choose(following && placeOf(following.onset) >= 0 ? placeOf(following.onset) : current);
}

async function decideFocus(focus, review) {
  if (focus) await recordFocus(focus, review);
  changeList(() => {});
}

// Selects the event at a time, and lists all events if this list lacks it.
function reveal(onset) {
  relist();
  if (placeOf(onset) < 0 && events.some((event) => event.onset === onset)) {
    only = "all";
    relist();
  }
  if (placeOf(onset) >= 0) select(placeOf(onset));
}

// A mark on an event that is there already accepts that event, so that no discharge counts twice.
async function addAtCursor() {
  if (!sheet || voltagesAt(sheet, view.cursor).every(Number.isNaN)) return;
  const there = sameAs(events.toSorted((a, b) => a.onset - b.onset), view.cursor);
  const event = there ? { ...there, review: "accepted", with_focus: false } : { ...unlisted(Number(view.cursor.toFixed(6))), review: "added" };
  if (there?.review !== "added") await record([event]);
  reveal(event.onset);
}

async function undo() {
  if (!undoable.length) return;
  const onset = await takeBack();
  reveal(onset);
  centre(onset);
}

async function findMore() {
  if (!live) return;
  if (!reader) await exchange([]);
  await ask("search", { onset: view.cursor }, {});
  known.searching = true;
}

// Learns of other tabs' decisions and of the viewer's own work.
const poll = () => inTurn(async () => {
  const { searching, problem } = known;
  if (await exchange()) {
    if (known.problem !== problem) complain({ message: known.problem });
    if (searching && !known.searching) tell(known.notice);
    relist();
    draw();
  }
  if (reader && $("problem").textContent === SILENT) complain(null);
  if (live) await loadExamples();
});

const after = (options, value) => options[(options.indexOf(value) + 1) % options.length];
const turn = (seconds) => () => {
  const before = view.start;
  setStart(before + seconds());
  setCursor(view.cursor + view.start - before);
};
const nudge = (seconds) => () => setCursor(view.cursor + seconds);
const amplify = (steps) => () => {
  view.sensitivity = SENSITIVITIES[SENSITIVITIES.indexOf(view.sensitivity) - steps] ?? view.sensitivity;
};
const next = () => choose(current + 1), previous = () => choose(current - 1), nextPage = turn(() => view.seconds);

function stopPlaying() {
  clearInterval(player);
  player = 0;
}

function play() {
  if (player) return stopPlaying();
  player = setInterval(() => pending || act(view.start + view.seconds < data.duration ? nextPage : stopPlaying), PLAY_MILLISECONDS);
}

const KEYS = {
  a: () => decide("accepted"), r: () => decide("rejected"), n: addAtCursor, u: undo, l: findMore,
  e: () => exportAs("tsv"),
  j: next, arrowdown: next, k: previous, arrowup: previous,
  arrowleft: turn(() => -1), arrowright: turn(() => 1), pageup: turn(() => -view.seconds), pagedown: nextPage, p: play,
  home: () => centre(0), end: () => centre(data.duration), ",": nudge(-1 / scalpRate), ".": nudge(1 / scalpRate),
  "+": amplify(1), "=": amplify(1), "-": amplify(-1),
  m: () => { view.montage = after([...montages.keys()], view.montage); },
  i: () => { view.showEstimate = !view.showEstimate && data.contacts.length > 0; },
  t: () => { view.seconds = after([data.page, 5, 2, 30, 20], view.seconds); centre(view.cursor); },
  f: () => showOnly(after(["all", ...foci.map((focus) => `focus ${focus.number}`)], only)),
  o: () => changeList(() => { byTime = !byTime; }),
};
const SHIFTED_KEYS = {
  a: () => decideFocus(listed[current]?.focus, "accepted"),
  r: () => decideFocus(listed[current]?.focus, "rejected"),
  arrowleft: nudge(-0.1), arrowright: nudge(0.1),
};
// These take the keys at once, or what is typed next would decide events.
const FIELDS = { c: "comment", g: "time" };
const BUTTONS = {
  accept: KEYS.a, reject: KEYS.r, add: KEYS.n, undo, like: findMore, larger: KEYS["+"], smaller: KEYS["-"],
  seconds: KEYS.t, "show-estimate": KEYS.i, order: KEYS.o, play, "edit-montage": editMontage,
  reset: () => setThreshold(data.threshold), print: printReport, load: () => $("table").click(),
  "export-tsv": KEYS.e, "export-edf": () => exportAs("edf"), "export-txt": () => exportAs("txt"),
  compare: async () => { await compareReaders(); relist(); },
};

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), action = (event.shiftKey && SHIFTED_KEYS[key]) || KEYS[key];
  if (key === "p" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    return act(printReport);
  }
  const typing = event.target.matches("dialog *, input:not([type=range])");
  const forSlider = event.target === $("threshold") && ["arrowleft", "arrowright", "home", "end"].includes(key);
  if (typing && key === "escape") event.target.blur();
  if (!(action || FIELDS[key]) || typing || forSlider || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  // A key that is held down must not run on after it is let go.
  if (event.repeat && pending) return;
  if (key !== "p") stopPlaying();
  $("reader").scrollIntoView();
  if (action) act(action);
  else $(FIELDS[key]).focus();
});
addEventListener("resize", () => act(drawFindings));
addEventListener("beforeunload", (event) => { if (unsaved) event.preventDefault(); });
addEventListener("storage", poll);
addEventListener("beforeprint", fillReport);
addEventListener("afterprint", () => $("report").replaceChildren());

for (const [id, action] of Object.entries(BUTTONS)) $(id)?.addEventListener("click", () => act(action));
document.querySelectorAll("#dismissed button").forEach((button, k) => {
  button.onclick = () => act(() => { showOnly(`dismissed ${k}`); $("reader").scrollIntoView(); });
});
// A field gives the keys back once it has been changed.
const onChange = (id, action) => $(id)?.addEventListener("change", ({ target }) => {
  const { value } = target;
  target.blur();
  act(() => action(value));
});
onChange("only", showOnly);
onChange("montage", (name) => { view.montage = name; });
for (const name of live ? Object.keys(filters) : []) {
  $(name).value = filters[name];
  onChange(name, (hertz) => prefer({ filters: Object.assign(filters, { [name]: Number(hertz) }) }));
}
// A comment is on the event that was chosen when it was begun, wherever the reader clicks next.
let commented = null;
$("comment").onfocus = ({ target }) => {
  const before = target.value;
  inTurn(() => {
    commented = listed[current];
    if (target.value === before) target.value = commented?.comment ?? "";
  });
};
onChange("comment", async (text) => {
  if (!commented) return;
  await record([{ ...(decisions.get(commented.onset) ?? unlisted(commented.onset)), comment: text.replace(/\s+/g, " ").trim() }]);
  relist();
});
onChange("time", (text) => {
  const time = parsedTime(text, view.cursor);
  $("time").value = "";
  if (Number.isNaN(time)) throw new Error(`"${text}" is no time in this recording. Write it as 23:15, day 2 23:15:04, or +1:30:00 from the start.`);
  centre(time);
});
onChange("table", async () => {
  const [file] = $("table").files;
  $("table").value = "";
  if (file) tell(await loadTable(file));
  relist();
});
Object.assign($("threshold"), { min: floor, oninput: ({ target: { value } }) => act(() => setThreshold(Number(value))) });
$("list").onscroll = drawList;
$("montage-save").onclick = () => $("montage-name").reportValidity() && act(saveMontage);
$("place")?.addEventListener("submit", (event) => {
  event.preventDefault();
  act(async () => { await ask("place", {}, $("place").elements.path.value, 3600); location.reload(); });
});

// A click or a drag moves the cursor. A click on a listed event also selects it.
$("eeg").onpointerdown = ({ offsetX }) => act(() => {
  stopPlaying();
  setCursor(timeAtPixel(offsetX));
  const place = listed.findIndex((event) => Math.abs(event.onset - view.cursor) < SAME_EVENT);
  if (place >= 0) select(place);
});
$("eeg").onpointermove = ({ offsetX, buttons }) => buttons && !pending && act(() => setCursor(timeAtPixel(offsetX)));
$("overview").onclick = ({ offsetX, offsetY }) => act(() => {
  const time = clickedTime($("overview"), lanes, offsetX, offsetY);
  reveal(time);
  centre(time);
});
$("overview").onpointermove = ({ offsetX, target }) => {
  const x = overviewX(target), time = clamp((offsetX - x(0)) / (x(1) - x(0)), 0, data.duration);
  target.title = `${dated(time, 0)} ${stretchAt(data.sleep?.stages ?? [], time)?.[2] ?? ""}`;
};

$("reader-name").value = reader;
listMontages();
act(async () => {
  await exchange().catch(complain);
  setThreshold(data.threshold);
  await chooseScales();
});
if (served) setInterval(() => pending || poll(), POLL_MILLISECONDS);
