// The page's data, and the signals packed in it. Times are seconds from the recording's start.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const median = (values) => Float64Array.from(values).sort()[values.length >> 1];
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const signed = (value) => (value < 0 ? "−" : "+") + Math.round(Math.abs(value));

// Strings among the children become text, and never markup.
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

// The number of leading items of a sorted list that pass a test.
function leading(items, passes) {
  let low = 0, high = items.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (passes(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The one of some ordered [start, stop, ...] stretches that holds a time.
function stretchAt(stretches, time) {
  const stretch = stretches[leading(stretches, ([start]) => start <= time) - 1];
  return stretch && time < stretch[1] ? stretch : undefined;
}

const judgedSeconds = (from, to) =>
  data.judged.reduce((sum, [start, stop]) => sum + Math.max(0, Math.min(stop, to) - Math.max(start, from)), 0);

function hms(seconds, decimals) {
  const rounded = Number(seconds.toFixed(decimals));
  const two = (number) => String(Math.floor(number)).padStart(2, "0");
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${two(rounded / 3600)}:${two((rounded / 60) % 60)}:${rest}`;
}

// What to add to a time to get the seconds since the first midnight. The clock runs on during a
// pause, which elapsed time leaves out. It is NaN if the start or an earlier pause is not known.
const clockShift = (time) => data.pauses.reduce(
  (shift, [at, length]) => shift + (at <= time ? length ?? NaN : 0), data.clock ?? NaN);

// The time of day where it is known, or else the elapsed time after a plus sign.
function clockTime(time, decimals) {
  const shift = clockShift(time);
  if (Number.isNaN(shift)) return `+${hms(time, decimals)}`;
  return hms(Number((time + shift).toFixed(decimals)) % 86400, decimals);
}

const dayOf = (time) => 1 + Math.floor((time + clockShift(time)) / 86400);
// The same with its day, once the recording has passed a second midnight or is longer than a day.
const dated = (time, decimals) =>
  (data.duration > 86400 && dayOf(time) ? `day ${dayOf(time)} ` : "") + clockTime(time, decimals);

// The time that "23:15", "day 2 23:15:04" or the elapsed "+1:30:00" means, or NaN. Of several
// days, the one nearest to `near` is taken.
function parsedTime(text, near) {
  const parts = text.trim().match(/^(\+|(?:day\s*)?(\d+)\s+)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?$/i);
  if (!parts) return NaN;
  const seconds = 3600 * parts[3] + 60 * parts[4] + Number(parts[5] ?? 0), times = [];
  if (parts[1] === "+" || data.clock === null) return seconds <= data.duration ? seconds : NaN;
  const edges = [0, ...data.pauses.map(([at]) => at), data.duration];
  for (let k = 1; k < edges.length; k++) {
    for (let time = seconds - clockShift(edges[k - 1]); time < edges[k]; time += 86400) {
      if (time >= edges[k - 1] && (!parts[2] || dayOf(time) === Number(parts[2]))) times.push(time);
    }
  }
  return times.sort((a, b) => Math.abs(a - near) - Math.abs(b - near))[0] ?? NaN;
}

// The viewer reads the recording itself, where it can. Otherwise the page's own excerpts are shown.
const live = Boolean(data.stored), scalpRate = data.sfreq ?? data.tracks.scalp.sfreq;

// The page holds runs of cells. `before` counts the cells of all earlier runs.
let cellsHeld = 0;
const runs = data.runs.map(([first, stop]) => {
  const before = cellsHeld;
  cellsHeld += stop - first;
  return { first, stop, before };
});
const isHeld = (time) => live || runs.some((run) => run.first * data.cell <= time && time < run.stop * data.cell);

const packed = {};
function unpackBytes(kind, start, stop) {
  packed[kind] ??= $(`packed-${kind}`).textContent;
  return atob(packed[kind].slice(4 * Math.floor(start / 3), 4 * Math.ceil(stop / 3))).slice(start % 3);
}

// One track between two times: a row of µV for each channel, with NaN in gaps and where the page
// holds nothing. `first` is the number of the first sample.
function readTrack(kind, from, to) {
  const { channels, sfreq, samples } = data.tracks[kind], cellBytes = channels * (samples + 1);
  const first = Math.floor(from * sfreq), length = Math.ceil(to * sfreq) + 1 - first;
  const rows = Array.from({ length: channels }, () => new Float32Array(length).fill(NaN));
  for (const run of runs) {
    const low = Math.max(run.first, Math.floor(from / data.cell) - 1);
    const high = Math.min(run.stop, Math.ceil(to / data.cell) + 1);
    if (low >= high) continue;
    const start = (run.before + low - run.first) * cellBytes;
    const bytes = unpackBytes(kind, start, start + (high - low) * cellBytes);
    for (let cell = low, at = 0; cell < high; cell++) {
      const offset = Math.floor(cell * data.cell * sfreq) - first;
      for (const row of rows) {
        const step = 2 ** (bytes.charCodeAt(at++) / 8 - 12);
        // A typed array ignores what is written beyond its ends. The shifts restore the sign.
        for (let k = 0; k < samples; k++) row[offset + k] = step * ((bytes.charCodeAt(at++) << 24) >> 24);
      }
    }
  }
  const index = (time) => clamp(Math.round(time * sfreq) - first, 0, length);
  for (const [start, stop] of [...data.gaps, [data.duration, Infinity]]) {
    if (start <= to && stop >= from) rows.forEach((row) => row.fill(NaN, index(start), index(stop)));
  }
  return { rows, first, sfreq };
}

// A sheet is the tracks between two times, by their kinds.
const heldSheet = (from, to) => Object.fromEntries(Object.keys(data.tracks).map((kind) => [kind, readTrack(kind, from, to)]));

// The file's own channels in `stored` are further tracks, under their numbers.
async function loadSheet(from, to, stored = []) {
  return { ...heldSheet(from, to), ...(live && await fetchSheet(from, to, stored)) };
}

// A row of a montage as a track of one trace: an electrode or a stored channel, less any second one.
function derive(sheet, { channels, stored, kind = "scalp" }) {
  const [plus, minus] = stored?.map((index) => sheet[index].rows[0]) ?? channels.map((row) => sheet[kind].rows[row]);
  return { ...sheet[stored?.[0] ?? kind], values: minus ? plus.map((value, k) => value - minus[k]) : plus };
}

// Every scalp electrode's µV at one time.
const voltagesAt = ({ scalp }, time) => scalp.rows.map((row) => row[Math.round(time * scalp.sfreq) - scalp.first] ?? NaN);

// The sizes of the samples that a track has within some seconds of its middle.
function magnitudes({ rows, sfreq }, seconds) {
  const middle = (row) => row.slice(Math.max(0, row.length / 2 - seconds * sfreq), row.length / 2 + seconds * sfreq);
  return rows.flatMap((row) => [...middle(row)].filter(Number.isFinite).map(Math.abs));
}
