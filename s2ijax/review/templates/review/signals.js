// The page's data, and the signals packed in it. Times are seconds from the recording's start.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const median = (values) => Float64Array.from(values).sort()[values.length >> 1];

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

// The page holds runs of cells. `before` counts the cells of all earlier runs.
let cellsHeld = 0;
const runs = data.runs.map(([first, stop]) => {
  const before = cellsHeld;
  cellsHeld += stop - first;
  return { first, stop, before };
});
const isHeld = (time) => runs.some((run) => run.first * data.cell <= time && time < run.stop * data.cell);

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

// A row of a montage: one channel, or the first less the second.
function derive(rows, [plus, minus]) {
  return minus === undefined ? rows[plus] : rows[plus].map((value, k) => value - rows[minus][k]);
}

// Every scalp channel's µV at one time.
function voltagesAt(time) {
  const { rows, first, sfreq } = readTrack("scalp", time, time);
  return rows.map((row) => row[Math.round(time * sfreq) - first]);
}

// The sizes of all the samples that a track has between two times.
function magnitudes(kind, from, to) {
  const sizes = [];
  for (const row of readTrack(kind, from, to).rows) {
    row.forEach((value) => Number.isNaN(value) || sizes.push(Math.abs(value)));
  }
  return sizes;
}
