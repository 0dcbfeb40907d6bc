"use strict";
// Candidates are ranked, so those at or above a threshold are the first `shown`.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const COLOURS = { left: "#0072b2", right: "#d55e00", "n/a": "#333333" };
const ROW = 24, MARGIN = 34, STORE = `s2ijax-review-${data.key}`;
// Candidates under this were left out of the page.
const floor = data.complete ? 0 : Math.min(data.threshold, data.probability.at(-1));
let threshold = data.threshold, shown = 0, current = 0, gain = 1, unsaved = false;
const undone = [];

// Decisions are kept by onset, so they outlive a change of threshold.
let decisions = {};
try { decisions = JSON.parse(localStorage.getItem(STORE)) || {}; } catch { /* storage is off */ }
const decision = (i) => decisions[data.onset[i]] || "";

function record(i, value) {
  if (value) decisions[data.onset[i]] = value;
  else delete decisions[data.onset[i]];
  try { localStorage.setItem(STORE, JSON.stringify(decisions)); } catch { unsaved = true; }
}

function clock(seconds, decimals) {
  const rounded = Number(seconds.toFixed(decimals)), two = (n) => String(Math.floor(n)).padStart(2, "0");
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${two(rounded / 3600)}:${two((rounded / 60) % 60)}:${rest}`;
}

// Adds `weight` times one group of a candidate's traces, in µV, to `sum`.
function addTraces(sum, i, group, weight) {
  const step = weight * data.traces[i][2 * group], bytes = atob(data.traces[i][2 * group + 1]);
  for (let k = 0; k < bytes.length; k++) sum[k] += step * ((bytes.charCodeAt(k) << 24) >> 24);
  return sum;
}
const blank = (group) => new Float64Array(data.groups[group].names.length * data.width);

// One gain for all events, so that their sizes can be compared.
const typical = [0, 1].map((group) => {
  const steps = data.traces.slice(0, 100).map((own) => own[2 * group]).sort((a, b) => a - b);
  return 127 * (steps[steps.length >> 1] || 1);
});

function surface(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return [pen, width, height];
}

function drawTraces(canvas, group, values, range, message) {
  const [pen, width, height] = surface(canvas), { names, sides } = data.groups[group];
  if (!values) return pen.fillText(message, 4, 20);
  const left = 8 + Math.max(...names.map((name) => pen.measureText(name).width));
  const bottom = height - 22, pitch = bottom / (names.length + 2), scale = 1.2 * pitch * gain / range;
  const x = (sample) => left + (width - left - 50) * sample / (data.width - 1);
  pen.textAlign = "center";
  for (let ms = -400; ms <= 400; ms += 200) {
    const at = x(data.peak + ms * data.sfreq / 1000);
    pen.fillStyle = ms ? "#e8ebee" : "#aab2ba";
    pen.fillRect(at, 0, 1, bottom);
    pen.fillStyle = "#57606a";
    pen.fillText(ms ? ms : "0 ms", at, bottom + 10);
  }
  pen.textAlign = "left";
  const size = Number((pitch / scale).toPrecision(1));
  pen.fillRect(width - 45, bottom - size * scale, 2, size * scale);
  pen.fillText(`${size} µV`, width - 47, bottom + 10);
  names.forEach((name, row) => {
    const base = pitch * (row + 1.7);
    pen.fillStyle = pen.strokeStyle = COLOURS[sides[row]];
    pen.fillText(name, 0, base);
    pen.beginPath();
    for (let t = 0; t < data.width; t++) pen.lineTo(x(t), base + scale * values[row * data.width + t]);
    pen.stroke();
  });
}

function drawChosen() {
  const note = `Only the ${data.traces.length} likeliest have traces. See the EDF file.`;
  $("chosen").textContent = !shown ? "No detection reaches this threshold." :
    `No. ${current + 1} at ${clock(data.onset[current], 2)}, probability ` +
    `${data.probability[current].toFixed(3)}, side ${data.side[current]}: ${decision(current) || "unreviewed"}`;
  ["scalp", "estimate"].forEach((id, group) => {
    const values = shown && data.traces[current] && addTraces(blank(group), current, group, 1);
    drawTraces($(id), group, values, typical[group], shown ? note : "");
  });
  $("accept").disabled = $("reject").disabled = !shown;
  $("undo").disabled = !undone.length;
}

// Only the rows in view exist.
function drawList() {
  $("rows").style.height = `${shown * ROW}px`;
  const first = Math.floor($("list").scrollTop / ROW), rows = [];
  for (let i = first; i < Math.min(shown, first + $("list").clientHeight / ROW + 1); i++) {
    const row = Object.assign(document.createElement("div"), { className: "row", id: `row-${i}` });
    row.style.top = `${i * ROW}px`;
    row.setAttribute("role", "option");
    row.setAttribute("aria-selected", i === current);
    row.onclick = () => choose(i);
    const cells = [i + 1, clock(data.onset[i], 2), data.probability[i].toFixed(3), data.side[i], decision(i)];
    cells.forEach((textContent, column) => row.append(Object.assign(
      document.createElement("span"), { textContent, className: column > 2 ? textContent : "" })));
    rows.push(row);
  }
  $("rows").replaceChildren(...rows);
  $("list").setAttribute("aria-activedescendant", `row-${current}`);
}

const timeX = (seconds, width) => MARGIN + (width - 2 * MARGIN) * seconds / data.duration;
const levelY = (p, height) => 6 + (height - 26) * (1 - p) / (1 - floor || 1);

function drawTimeline() {
  const [pen, width, height] = surface($("timeline")), bottom = height - 20;
  const place = (i) => [timeX(data.onset[i], width), levelY(data.probability[i], height)];
  pen.fillStyle = "#f6f8fa";
  pen.fillRect(MARGIN, 0, width - 2 * MARGIN, bottom + 3);
  pen.fillStyle = "#d0d4d9";
  for (const [start, stop] of data.gaps) {
    pen.fillRect(timeX(start, width), 0, timeX(stop, width) - timeX(start, width), bottom + 3);
  }
  pen.fillStyle = "#57606a";
  pen.fillRect(MARGIN, levelY(threshold, height), width - 2 * MARGIN, 0.5);
  pen.fillText("p = 1", 0, 6);
  pen.fillText(floor.toFixed(2), 0, bottom);
  pen.textAlign = "center";
  const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800];
  const step = steps.find((s) => s * width / data.duration > 100) || data.duration;
  for (let t = 0; t <= data.duration; t += step) pen.fillText(clock(t, 0), timeX(t, width), height - 7);
  for (let i = 0; i < shown; i++) {
    const [x, y] = place(i), size = shown > 1000 ? 2 : 4;
    pen.fillStyle = decision(i) === "rejected" ? "#b8bec5" : COLOURS[data.side[i]];
    pen.fillRect(x - size / 2, y - size / 2, size, size);
  }
  if (shown) {
    pen.arc(...place(current), 5.5, 0, 2 * Math.PI);
    pen.stroke();
  }
}

// Running sums: a change adds or removes only the events that it concerns.
const included = new Uint8Array(data.traces.length);
const sums = Object.fromEntries(
  Object.keys(COLOURS).map((side) => [side, { count: 0, groups: [blank(0), blank(1)] }]));

function drawAverages() {
  included.forEach((was, i) => {
    const change = Number(i < shown && decision(i) !== "rejected") - was, own = sums[data.side[i]];
    if (!change) return;
    included[i] += change;
    own.count += change;
    own.groups.forEach((sum, group) => addTraces(sum, i, group, change));
  });
  const panels = [...$("averages").children], known = new Set(data.side);
  for (const panel of panels) {
    const { side } = panel.dataset;
    panel.hidden = side === "n/a" ? !known.has(side) : known.size === 1 && known.has("n/a");
  }
  panels.forEach((panel, index) => {
    const { count, groups } = sums[panel.dataset.side], group = index % 2;
    const mean = count && groups[group].map((value) => value / count);
    panel.querySelector("span").textContent = `(${count})`;
    drawTraces(panel.querySelector("canvas"), group, mean, typical[group] / (group ? 1 : 2), "None.");
  });
}

function draw() {
  const tally = { accepted: 0, rejected: 0, "": 0 };
  for (let i = 0; i < shown; i++) tally[decision(i)]++;
  $("level").textContent = threshold.toFixed(3);
  $("count").textContent = `${shown} detection${shown === 1 ? "" : "s"}, ` +
    `${(shown / data.minutes).toFixed(1)} a minute: ${tally.accepted} accepted, ` +
    `${tally.rejected} rejected, ${tally[""]} unreviewed`;
  [drawList, drawChosen, drawTimeline, drawAverages].forEach((part) => part());
}

function choose(i) {
  const list = $("list");
  current = Math.max(0, Math.min(i, shown - 1));
  $("rows").style.height = `${shown * ROW}px`;
  list.scrollTop = Math.max(Math.min(list.scrollTop, current * ROW), (current + 1) * ROW - list.clientHeight);
  draw();
}

function setThreshold(value) {
  $("threshold").value = threshold = value;
  const under = data.probability.findIndex((p) => p < threshold);
  shown = under < 0 ? data.probability.length : under;
  choose(current);
}

function decide(value) {
  if (!shown) return;
  undone.push([current, decision(current)]);
  record(current, value);
  choose(current + 1);
}

function undo() {
  if (!undone.length) return;
  const [i, value] = undone.pop();
  record(i, value);
  choose(i);
}

// A decision is exported even if the threshold now hides its event. The labels are those that
// s2ijax reads as a discharge, a non-discharge and a mark to ignore.
function exportTable() {
  const labels = { accepted: "IED", rejected: "non-IED", "": "IED?" };
  const rows = [...data.onset.keys()].filter((i) => i < shown || decision(i))
    .sort((a, b) => data.onset[a] - data.onset[b])
    .map((i) => [data.onset[i], 0, labels[decision(i)], data.probability[i], data.side[i], data.kind,
      decision(i) || "unreviewed"]);
  const header = ["onset", "duration", "trial_type", "probability", "side", "trained_on", "review"];
  const text = [header, ...rows].map((row) => `${row.join("\t")}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  Object.assign(document.createElement("a"), { href, download: `${data.name}_reviewed.tsv` }).click();
  unsaved = false;
}

const move = (by) => () => choose(current + by);
const amplify = (by) => () => { gain *= by; draw(); };
const KEYS = {
  a: () => decide("accepted"), r: () => decide("rejected"), u: undo, e: exportTable,
  j: move(1), arrowdown: move(1), k: move(-1), arrowup: move(-1),
  "+": amplify(1.4), "=": amplify(1.4), "-": amplify(1 / 1.4),
};
addEventListener("keydown", (event) => {
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});
addEventListener("resize", draw);
addEventListener("beforeunload", (event) => { if (unsaved) event.preventDefault(); });
Object.assign($("threshold"), { min: floor, oninput: (event) => setThreshold(Number(event.target.value)) });
$("reset").onclick = () => setThreshold(data.threshold);
$("accept").onclick = KEYS.a;
$("reject").onclick = KEYS.r;
$("undo").onclick = undo;
$("export").onclick = exportTable;
$("list").onscroll = drawList;
$("timeline").onclick = ({ offsetX, offsetY, target }) => {
  const distance = (i) => Math.hypot(timeX(data.onset[i], target.clientWidth) - offsetX,
    levelY(data.probability[i], target.clientHeight) - offsetY);
  let nearest = 0;
  for (let i = 1; i < shown; i++) if (distance(i) < distance(nearest)) nearest = i;
  choose(nearest);
};
setThreshold(data.threshold);
