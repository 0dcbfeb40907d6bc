// The page of EEG: the scalp in a montage, the ECG and the estimate, with negative up.
const SENSITIVITIES = [1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 200, 500];
const PIXELS_PER_MM = 96 / 25.4;
const LABEL_WIDTH = 68, SCALE_WIDTH = 52, AXIS_HEIGHT = 16, FLAG_HEIGHT = 14;

const view = {
  start: 0, seconds: data.page, cursor: 0, montage: "", sensitivity: 10, showEstimate: data.contacts.length > 0,
};
// What is drawn, or null while it cannot be read.
let sheet = null, sheetKey = "";
// The sensitivity at the start, and the µV between two rows of the estimate at that sensitivity.
let firstSensitivity = 10, estimatePitch = 20;

// The starting scales come from the likeliest events, and then hold for the whole recording, so
// that sizes can be compared.
async function chooseScales() {
  const times = candidates.slice(0, 9).map((event) => event.onset).filter(isHeld);
  if (!times.length) times.push(data.duration / 2);
  const sheets = await Promise.all(times.map((time) => loadSheet(Math.max(time - 1, 0), time + 1)));
  const typical = (kind, measure, seconds) =>
    median(sheets.filter((one) => one[kind]).map((one) => measure(magnitudes(one[kind], seconds))).filter(Number.isFinite)) || 0;
  const wanted = Math.max(7, 1.6 * typical("scalp", median, 1));
  view.sensitivity = firstSensitivity = SENSITIVITIES.find((value) => value >= wanted) ?? 500;
  // Neighbours' bands of uncertainty should not overlap. The least is 20, or a trace with nothing
  // in it would be enlarged until it looked like a discharge.
  estimatePitch = Math.max(20, typical("estimate", largestOf, 0.1) / 1.6, 2.4 * typical("spread", median, 1));
}

async function turnSheet() {
  const wanted = [view.start, view.start + view.seconds, chainsOf(view.montage).flat().flatMap((row) => row.stored ?? [])];
  const key = JSON.stringify([wanted, filters]);
  if (key === sheetKey) return;
  [sheet, sheetKey] = await loadSheet(...wanted).then((loaded) => [loaded, key], (error) => (complain(error), [null, ""]));
}

const paperWidth = () => $("eeg").clientWidth - LABEL_WIDTH - SCALE_WIDTH;
const timeAtPixel = (x) => view.start + view.seconds * clamp((x - LABEL_WIDTH) / paperWidth(), 0, 1);

// Gives each row of some chains its baseline between two heights, with a space between chains.
function stack(chains, top, bottom) {
  const space = 0.55, pitch = (bottom - top) / (chains.flat().length + space * chains.length);
  let y = top + pitch * space / 2;
  const rows = chains.flatMap((chain) => {
    const placed = chain.map((row, k) => ({ ...row, base: y + pitch * (k + 0.5) }));
    y += pitch * (chain.length + space);
    return placed;
  });
  return { rows, pitch };
}

// Where everything goes on a canvas of this height.
function paperLayout(height) {
  const bottom = height - AXIS_HEIGHT, share = Math.min(0.27, 0.03 + 0.02 * data.contacts.length);
  const divide = view.showEstimate ? bottom * (1 - share) : bottom;
  const sides = [...new Set(data.contacts.map((contact) => contact.side))];
  const shafts = sides.map((side) => data.contacts.filter((contact) => contact.side === side));
  return {
    bottom, divide,
    scalp: stack(chainsOf(view.montage), FLAG_HEIGHT + (data.annotations?.length ? 10 : 0), divide),
    estimate: stack(shafts, divide + 14, bottom),
  };
}

function drawGrid(pen, x, bottom) {
  const stop = view.start + view.seconds, shift = clockShift(view.cursor) || 0;
  // Lines fall on the clock's own seconds, with a faint one at each fifth.
  for (let fifth = Math.ceil(5 * (view.start + shift)); fifth / 5 - shift <= stop; fifth++) {
    const time = fifth / 5 - shift, whole = fifth % 5 === 0;
    box(pen, whole ? "#c2cad2" : "#eff1f3", Math.round(x(time)), FLAG_HEIGHT, 1, bottom - FLAG_HEIGHT + 3 * whole);
    if (fifth % (5 * Math.ceil(60 / (x(1) - x(0)))) === 0) write(pen, clockTime(time, 0), x(time), bottom + 10, SOFT, "center");
  }
}

// Shades what was not recorded, what the page does not hold, and what the scan set aside.
function drawUnjudged(pen, x, layout) {
  const from = view.start, to = Math.min(view.start + view.seconds, data.duration);
  const shade = (colour, start, stop, top, bottom, text) => {
    if (start >= to || stop <= from || start >= stop) return;
    const left = x(Math.max(start, from)), right = x(Math.min(stop, to));
    box(pen, colour, left, top, right - left, bottom - top);
    if (text && right - left > pen.measureText(text).width + 8) write(pen, text, left + 4, top + 7);
  };
  const edges = [0, ...runs.flatMap((run) => [run.first * data.cell, run.stop * data.cell]), data.duration];
  for (let k = 0; k < edges.length && !live; k += 2) {
    shade("#f1f2f4", edges[k], edges[k + 1], 0, layout.bottom, "This page has no room for this stretch. s2ijax review shows the whole recording.");
  }
  for (const [start, stop] of data.gaps) shade(GAP_COLOUR, start, stop, 0, layout.bottom, live ? "Not scanned" : "No signal");
  for (const [at] of data.pauses.filter(([time]) => from < time && time < to)) {
    box(pen, SOFT, x(at) - 1, 0, 2, layout.bottom);
    write(pen, "Pause", x(at) + 4, 7);
  }
  for (const [start, stop, channel] of data.setAside) {
    if (start >= to || stop <= from) continue;
    if (!channel) shade(ASIDE_COLOUR, start, stop, 0, layout.bottom, "Set aside");
    const { rows, pitch } = layout.scalp, index = data.channels.indexOf(channel);
    for (const { base } of rows.filter((row) => row.channels?.includes(index))) {
      shade(ASIDE_COLOUR, start, stop, base - pitch / 2, base + pitch / 2);
    }
  }
}

function drawFlags(pen, x, bottom, chosen) {
  const colours = { accepted: "#00875f", added: "#00875f", rejected: "#aab2ba", "": "#22272d" };
  const inView = (time) => view.start <= time && time <= view.start + view.seconds;
  if (chosen && inView(chosen.onset)) box(pen, "rgba(0, 114, 178, 0.09)", x(chosen.onset - 0.15), 0, x(0.3) - x(0), bottom);
  for (const { cause, onsets } of data.dismissed) {
    for (const onset of onsets.filter(inView)) {
      write(pen, "▽", x(onset), 7, DISMISSED_COLOUR, "center");
      if (view.seconds <= 10) write(pen, cause, x(onset) + 8, 7, DISMISSED_COLOUR);
    }
  }
  for (const event of events.filter(({ onset }) => inView(onset))) {
    write(pen, "▼", x(event.onset), 7, colours[event.review], "center");
    if (event.onset === chosen?.onset) write(pen, event.review, x(event.onset) + 9, 7, colours[event.review]);
  }
}

// The file's own annotations. Those that would overlap go on further lines.
function drawAnnotations(pen, x, bottom) {
  const stop = view.start + view.seconds, ends = [];
  for (const [onset, length, text] of data.annotations ?? []) {
    if (onset > stop || onset + length < view.start) continue;
    const left = x(Math.max(onset, view.start)), label = (onset < view.start ? "… " : "") + text.slice(0, 60);
    const wide = pen.measureText(label).width + 6, from = Math.min(left, x(stop) + SCALE_WIDTH - wide);
    let level = 0;
    while (ends[level] > from) level++;
    ends[level] = from + wide;
    const top = FLAG_HEIGHT + 14 * Math.min(level, 5);
    if (onset >= view.start) box(pen, `${NOTE_COLOUR}55`, left, FLAG_HEIGHT, 1, bottom - FLAG_HEIGHT);
    box(pen, NOTE_COLOUR, left, top, x(Math.min(onset + length, stop)) - left, 1.5);
    box(pen, "rgba(226, 244, 243, 0.92)", from + 1, top + 1, wide, 13);
    write(pen, label, from + 4, top + 8, "#075e5a");
  }
}

// A bar of a round number of µV in the right margin.
function drawCalibration(pen, left, foot, pixelsPerMicrovolt, mostPixels) {
  const size = roundDown(mostPixels / pixelsPerMicrovolt), tall = size * pixelsPerMicrovolt;
  box(pen, "#22272d", left, foot - 12 - tall, 2, tall);
  for (const y of [foot - 12 - tall, foot - 13]) box(pen, "#22272d", left, y, 7, 1);
  write(pen, `${size} µV`, left - 1, foot - 4, "#22272d");
}

// Rows of a montage with their labels. A voltage has `scale` pixels to the µV, with negative up.
// The ECG and what is no voltage fill their rows, with positive up.
function drawTraces(pen, source, { rows, pitch }, x, scale, [left, top, width, height], weight = 0.9) {
  for (const row of rows) {
    const colour = row.fitted ? "#1a7f4b" : SIDE_COLOURS[row.side], { values, first, sfreq } = derive(source, row);
    let y = (value) => row.base + scale * value;
    write(pen, row.label, left - 5, row.base, colour, "right", left - 6);
    if (row.fitted) {
      const known = values.filter(Number.isFinite), middle = median(known);
      const reach = largestOf(known.map((value) => value - middle)) || 1;
      y = (value) => row.base - 0.6 * pitch * (value - middle) / reach;
      if (row.unit !== undefined && known.length) {
        write(pen, `${Number(middle.toPrecision(3))} ${row.unit}`, left + width + 3, row.base, colour, "left", SCALE_WIDTH - 4);
      }
    }
    clipped(pen, [left, top, width, height], () => line(pen, colour, values, (k) => x((first + k) / sfreq), y, weight));
  }
}

function clipped(pen, rectangle, paint) {
  pen.save();
  pen.beginPath();
  pen.rect(...rectangle);
  pen.clip();
  paint();
  pen.restore();
}

function drawPaper(chosen) {
  const [pen, width, height] = surface($("eeg")), layout = paperLayout(height), across = paperWidth();
  const x = (time) => LABEL_WIDTH + across * (time - view.start) / view.seconds;
  if (!sheet) return write(pen, "The EEG cannot be read.", width / 2, height / 2, SOFT, "center");
  const { estimate, spread } = sheet, scalpScale = PIXELS_PER_MM / view.sensitivity;
  const estimateScale = layout.estimate.pitch / estimatePitch * firstSensitivity / view.sensitivity;

  box(pen, "#fffefa", LABEL_WIDTH, 0, across, layout.divide);
  box(pen, "#f8f7fc", 0, layout.divide, width, layout.bottom - layout.divide);
  drawGrid(pen, x, layout.bottom);
  drawUnjudged(pen, x, layout);
  drawFlags(pen, x, layout.bottom, chosen);
  const stage = stretchAt(data.sleep?.stages ?? [], view.cursor)?.[2];
  if (stage) write(pen, `Stage ${stage}`, LABEL_WIDTH - 5, 7, SOFT, "right");
  // The cursor is dotted and lies under the traces, so that it cannot pass for a spike.
  for (let y = FLAG_HEIGHT; y < layout.bottom; y += 5) box(pen, "#c8005a", Math.round(x(view.cursor) - 0.5), y, 1, 1.5);
  // The traces of the scalp and of the estimate never cross into each other's part.
  drawTraces(pen, sheet, layout.scalp, x, scalpScale, [LABEL_WIDTH, 0, across, layout.divide]);
  drawAnnotations(pen, x, layout.divide);
  drawCalibration(pen, width - SCALE_WIDTH + 6, FLAG_HEIGHT + 76, scalpScale, 60);

  if (view.showEstimate) {
    const { rows, pitch } = layout.estimate, labelEvery = Math.ceil(9 / pitch);
    box(pen, "#8c959f", 0, Math.round(layout.divide), width, 1);
    const title = "Intracranial: an estimate, not a measurement.";
    write(pen, spread ? `${title} The band is its 90% interval.` : title, LABEL_WIDTH + 4, layout.divide + 9, "#22272d");
    drawCalibration(pen, width - SCALE_WIDTH + 6, layout.bottom - 6, estimateScale, 60);
    pen.font = "9px system-ui, sans-serif";
    rows.forEach(({ label, side, channels: [contact], base }, k) => {
      const colour = SIDE_COLOURS[side], values = estimate.rows[contact];
      const y = (value) => base + estimateScale * value;
      const halfWidth = (sample) =>
        spread.rows[contact][Math.round((estimate.first + sample) / estimate.sfreq * spread.sfreq) - spread.first];
      if (k % labelEvery === 0) write(pen, label, LABEL_WIDTH - 5, base, colour, "right");
      const along = (sample) => x((estimate.first + sample) / estimate.sfreq);
      clipped(pen, [LABEL_WIDTH, layout.divide, across, layout.bottom - layout.divide], () => {
        if (spread) band(pen, colour, values, halfWidth, along, y);
        line(pen, colour, values, along, y, 0.8);
      });
    });
  }
}

// This is the page's one figure for an amplitude: the voltage at the cursor, as it is filtered.
function drawCursorMap() {
  const { channels = [...data.channels.keys()], places, solve } = data.head ?? {};
  const voltages = sheet ? voltagesAt(sheet, view.cursor) : [], values = channels.map((row) => voltages[row] ?? NaN);
  const limit = largestOf(values), peak = channels[values.findIndex((value) => Math.abs(value) === limit)];
  $("map").hidden = !places;
  const weights = solve?.map((row) => row.reduce((sum, weight, k) => sum + weight * values[k], 0));
  if (places) drawMap($("map"), { places, weights, limit });
  const reading = peak === undefined ? "no signal" : `${data.channels[peak]} ${signed(voltages[peak])} µV`;
  $("cursor").textContent = `${dated(view.cursor, 2)}: ${reading}`;
}
