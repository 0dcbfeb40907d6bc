// The list of events, and what each key and button does.
const ROW_HEIGHT = 22;
// `events` are the detections and the added discharges. `listed` are those of them in the list.
let events = [], listed = [], current = 0, onlyFocus = 0, byTime = false;

function relist() {
  const chosen = listed[current];
  events = [...detections(), ...addedEvents()];
  listed = events.filter((event) => !onlyFocus || event.focus === onlyFocus || event.added);
  if (byTime) listed.sort((a, b) => a.onset - b.onset);
  const place = chosen ? placeOf(chosen) : -1;
  current = place < 0 ? clamp(current, 0, listed.length - 1) : place;
  $("rows").style.height = `${listed.length * ROW_HEIGHT}px`;
}
const placeOf = (wanted) => listed.findIndex((event) => event.key === wanted.key);

// Only the rows in view exist.
function drawList() {
  const first = Math.floor($("list").scrollTop / ROW_HEIGHT);
  const rows = listed.slice(first, first + $("list").clientHeight / ROW_HEIGHT + 2).map((event, k) => {
    const place = first + k;
    const row = Object.assign(document.createElement("div"), { className: "row", id: `row-${place}` });
    row.style.top = `${place * ROW_HEIGHT}px`;
    row.setAttribute("role", "option");
    row.setAttribute("aria-selected", place === current);
    row.onclick = () => choose(place);
    const cells = [
      [hms(event.onset, 2)], [event.probability?.toFixed(3)], [event.electrode, event.side],
      [event.focus || ""], [decision(event), decision(event)],
    ];
    for (const [textContent = "", className = ""] of cells) {
      row.append(Object.assign(document.createElement("span"), { textContent, className }));
    }
    return row;
  });
  $("rows").replaceChildren(...rows);
  $("list").setAttribute("aria-activedescendant", `row-${current}`);
}

function describe(event) {
  if (!event) return "No detection reaches this threshold.";
  const when = hms(event.onset, 2) + (Number.isNaN(clockShift(event.onset)) ? "" : ` (clock ${clockTime(event.onset, 2).slice(0, -3)})`);
  if (event.added) return `Added at ${when}`;
  const place = [event.side, event.depth].filter((word) => word !== "n/a");
  const facts = [`probability ${event.probability.toFixed(3)}`, `${event.electrode} ${signed(event.amplitude)} µV`, ...place];
  return `No. ${event.rank + 1} at ${when}, ${facts.join(", ")}`;
}

function drawView() {
  drawPaper(events, listed[current]);
  drawCursorMap();
}

function draw() {
  const found = events.filter((event) => !event.added), added = events.length - found.length;
  $("level").textContent = threshold.toFixed(3);
  $("count").textContent = `${found.length} detection${found.length === 1 ? "" : "s"}: ${tally(found).join(", ")}` +
    (added ? `, ${added} added` : "");
  $("chosen").textContent = $("chosen").title = describe(listed[current]);
  $("sensitivity").textContent = `${view.sensitivity} µV/mm`;
  $("seconds").textContent = `${view.seconds} s`;
  $("filter").textContent = onlyFocus ? `Focus ${onlyFocus}` : "All events";
  $("order").textContent = byTime ? "In time order" : "Likeliest first";
  $("show-estimate").setAttribute("aria-pressed", view.showEstimate);
  for (const button of $("montages").children) button.setAttribute("aria-pressed", button.textContent === view.montage);
  for (const card of $("foci").children) {
    const members = found.filter((event) => event.focus === Number(card.dataset.focus));
    const label = card.querySelector(".tally");
    label.textContent = label.title = tally(members).filter((part) => !part.startsWith("0")).join(", ");
  }
  $("accept").disabled = $("reject").disabled = !listed.length;
  $("undo").disabled = !undoable.length;
  drawList();
  drawView();
  drawTimeline(listed, listed[current], view.start, view.start + view.seconds);
}

function setStart(time) {
  view.start = clamp(time, 0, data.duration - view.seconds);
}

// Puts the cursor on a sample, and turns the page if it has left it.
function setCursor(time) {
  const { sfreq } = data.tracks.scalp;
  view.cursor = clamp(Math.round(time * sfreq), 0, Math.ceil(data.duration * sfreq) - 1) / sfreq;
  if (view.cursor < view.start || view.cursor > view.start + view.seconds) setStart(view.cursor - view.seconds / 2);
}

function centre(time) {
  setStart(time - view.seconds / 2);
  setCursor(time);
  draw();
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
const showFocus = (focus) => changeList(() => { [onlyFocus, listed, current] = [focus, [], 0]; });

function decide(value) {
  const event = listed[current];
  if (!event) return;
  // Nothing is decided unseen: if the reader has paged away, the event is shown again first.
  if (event.onset < view.start || event.onset > view.start + view.seconds) return choose(current);
  if (event.added && value === "rejected") return changeList(() => record([event], ""));
  if (!event.added) record([event], value);
  choose(current + 1);
}

function decideFocus(focus, value) {
  if (focus) recordFocus(focus, value);
  draw();
}

// Brings an event into the list if its focus was filtered out, and selects it.
function reveal(event) {
  relist();
  if (placeOf(event) < 0 && events.some((other) => other.key === event.key)) {
    onlyFocus = 0;
    relist();
  }
  if (placeOf(event) >= 0) select(placeOf(event));
}

// A mark on an event that is there already accepts that event, so that no discharge counts twice.
function addAtCursor() {
  if (voltagesAt(view.cursor).some(Number.isNaN)) return;
  const near = (event) => Math.abs(event.onset - view.cursor) < SAME_EVENT;
  const event = events.find(near) ?? candidates.find((hidden) => near(hidden) && decision(hidden)) ??
    addedAt(Number(view.cursor.toFixed(6)));
  if (decision(event) !== "added") record([event], event.added ? "added" : "accepted");
  reveal(event);
  draw();
}

function undo() {
  if (!undoable.length) return;
  const event = takeBack();
  reveal(event);
  centre(event.onset);
}

const after = (options, value) => options[(options.indexOf(value) + 1) % options.length];
const redrawn = (change) => () => { change(); draw(); };
const turn = (seconds) => redrawn(() => {
  const before = view.start;
  setStart(before + seconds());
  setCursor(view.cursor + view.start - before);
});
const nudge = (seconds) => redrawn(() => setCursor(view.cursor + seconds));
const amplify = (steps) => redrawn(() => {
  view.sensitivity = SENSITIVITIES[SENSITIVITIES.indexOf(view.sensitivity) - steps] ?? view.sensitivity;
});
const next = () => choose(current + 1), previous = () => choose(current - 1);

const KEYS = {
  a: () => decide("accepted"), r: () => decide("rejected"), n: addAtCursor, u: undo, e: exportTable,
  j: next, arrowdown: next, k: previous, arrowup: previous,
  arrowleft: turn(() => -1), arrowright: turn(() => 1),
  pageup: turn(() => -view.seconds), pagedown: turn(() => view.seconds),
  ",": nudge(-1 / data.tracks.scalp.sfreq), ".": nudge(1 / data.tracks.scalp.sfreq),
  "+": amplify(1), "=": amplify(1), "-": amplify(-1),
  m: redrawn(() => { view.montage = after(Object.keys(data.montages), view.montage); }),
  i: redrawn(() => { view.showEstimate = !view.showEstimate; }),
  t: () => { view.seconds = after([data.page, 5, 2], view.seconds); centre(view.cursor); },
  f: () => showFocus(after([0, ...data.foci.map((focus) => focus.number)], onlyFocus)),
  o: () => changeList(() => { byTime = !byTime; }),
};
const SHIFTED_KEYS = {
  a: () => decideFocus(listed[current]?.focus, "accepted"),
  r: () => decideFocus(listed[current]?.focus, "rejected"),
  arrowleft: nudge(-0.1), arrowright: nudge(0.1),
};
const BUTTONS = {
  accept: "a", reject: "r", add: "n", undo: "u", export: "e", larger: "+", smaller: "-",
  seconds: "t", "show-estimate": "i", filter: "f", order: "o",
};

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), action = (event.shiftKey && SHIFTED_KEYS[key]) || KEYS[key];
  const forSlider = event.target === $("threshold") && ["arrowleft", "arrowright"].includes(key);
  if (!action || forSlider || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  $("reader").scrollIntoView();
  action();
});
addEventListener("resize", () => { drawFoci(); draw(); });
addEventListener("beforeunload", (event) => { if (unsaved) event.preventDefault(); });
// The same page in another tab must not undo this one's decisions.
addEventListener("storage", redrawn(() => { loadDecisions(); relist(); }));

for (const [id, key] of Object.entries(BUTTONS)) $(id).onclick = KEYS[key];
for (const name of Object.keys(data.montages)) {
  const onclick = redrawn(() => { view.montage = name; });
  $("montages").append(Object.assign(document.createElement("button"), { textContent: name, onclick }));
}
for (const card of $("foci").children) {
  const focus = Number(card.dataset.focus);
  card.querySelector(".show").onclick = () => { showFocus(focus); $("reader").scrollIntoView(); };
  card.querySelector(".accept").onclick = () => decideFocus(focus, "accepted");
  card.querySelector(".reject").onclick = () => decideFocus(focus, "rejected");
}
Object.assign($("threshold"), { min: floor, oninput: (event) => setThreshold(Number(event.target.value)) });
$("reset").onclick = () => setThreshold(data.threshold);
$("list").onscroll = drawList;

// A click or a drag moves the cursor. A click on a listed event also selects it.
$("eeg").onpointerdown = ({ offsetX }) => {
  setCursor(timeAtPixel(offsetX));
  const place = listed.findIndex((event) => Math.abs(event.onset - view.cursor) < SAME_EVENT);
  if (place >= 0) select(place);
  draw();
};
$("eeg").onpointermove = ({ offsetX, buttons }) => {
  if (!buttons) return;
  setCursor(timeAtPixel(offsetX));
  drawView();
};

// A click goes to the nearest event, or to the time itself if none is near and the page holds it.
$("timeline").onclick = ({ offsetX, offsetY }) => {
  const place = timelinePlacer(), time = (offsetX - timelineX(0)) / (timelineX(1) - timelineX(0));
  const distances = listed.map(place).map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
  const nearest = distances.reduce((least, distance) => Math.min(least, distance), Infinity);
  if (nearest > 12 && isHeld(time)) centre(time);
  else choose(distances.indexOf(nearest));
};

loadDecisions();
drawFoci();
setThreshold(data.threshold);
