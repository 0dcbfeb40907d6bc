// The page of EEG: the scalp in a montage, the ECG and the estimate, with negative up.
const SENSITIVITIES = [1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 200, 500];
const PIXELS_PER_MM = 96 / 25.4;
const LABEL_WIDTH = 60, SCALE_WIDTH = 52, AXIS_HEIGHT = 16, FLAG_HEIGHT = 14;

const view = {
  start: 0, seconds: data.page, cursor: 0,
  montage: Object.keys(data.montages)[0], sensitivity: 10, showEstimate: true,
};

// The starting scales come from the likeliest events, and then hold for the whole recording, so
// that sizes can be compared.
const examples = candidates.slice(0, 9).map((event) => event.onset).filter(isHeld);
if (!examples.length) examples.push(data.duration / 2);
const typical = (measure) => median(examples.map(measure).filter(Number.isFinite)) || 0;
const background = typical((time) => median(magnitudes("scalp", time - 1, time + 1)));
const firstSensitivity = SENSITIVITIES.find((value) => value >= Math.max(7, 1.6 * background)) ?? 500;
view.sensitivity = firstSensitivity;
// The µV between two rows of the estimate. Neighbours' bands of uncertainty should not overlap.
// The least is 20, or a trace with nothing in it would be enlarged until it looked like a discharge.
const estimatePitch = Math.max(
  20,
  typical((time) => largestOf(magnitudes("estimate", time - 0.1, time + 0.1))) / 1.6,
  data.tracks.spread ? 2.4 * typical((time) => median(magnitudes("spread", time - 1, time + 1))) : 0,
);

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
  const heart = data.tracks.ecg ? [[{ label: "ECG", ecg: true }]] : [];
  const sides = [...new Set(data.contacts.map((contact) => contact.side))];
  const shafts = sides.map((side) => data.contacts.filter((contact) => contact.side === side));
  return {
    bottom, divide,
    scalp: stack([...data.montages[view.montage], ...heart], FLAG_HEIGHT, divide),
    estimate: stack(shafts, divide + 14, bottom),
  };
}

function drawGrid(pen, x, bottom) {
  const stop = view.start + view.seconds, shift = clockShift(view.cursor) || 0;
  // Lines fall on the clock's own seconds, with a faint one at each fifth.
  for (let fifth = Math.ceil(5 * (view.start + shift)); fifth / 5 - shift <= stop; fifth++) {
    const time = fifth / 5 - shift, whole = fifth % 5 === 0;
    box(pen, whole ? "#c2cad2" : "#eff1f3", Math.round(x(time)), FLAG_HEIGHT, 1, bottom - FLAG_HEIGHT + 3 * whole);
    if (whole) write(pen, clockTime(time, 0), x(time), bottom + 10, SOFT, "center");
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
  for (let k = 0; k < edges.length; k += 2) {
    shade("#f1f2f4", edges[k], edges[k + 1], 0, layout.bottom, "This page has no room for this stretch. See the recording.");
  }
  for (const [start, stop] of data.gaps) shade(GAP_COLOUR, start, stop, 0, layout.bottom, "No signal");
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

function drawFlags(pen, x, bottom, events, chosen) {
  const colours = { accepted: "#00875f", added: "#00875f", rejected: "#aab2ba", "": "#22272d" };
  for (const event of events) {
    if (event.onset < view.start || event.onset > view.start + view.seconds) continue;
    const middle = x(event.onset), isChosen = event.key === chosen?.key;
    if (isChosen) box(pen, "rgba(0, 114, 178, 0.09)", x(event.onset - 0.15), 0, x(0.3) - x(0), bottom);
    write(pen, "▼", middle, 7, colours[decision(event)], "center");
    if (isChosen) write(pen, decision(event), middle + 9, 7, colours[decision(event)]);
  }
}

// A bar of a round number of µV in the right margin.
function drawCalibration(pen, left, foot, pixelsPerMicrovolt, mostPixels) {
  const size = roundDown(mostPixels / pixelsPerMicrovolt), tall = size * pixelsPerMicrovolt;
  box(pen, "#22272d", left, foot - 12 - tall, 2, tall);
  for (const y of [foot - 12 - tall, foot - 13]) box(pen, "#22272d", left, y, 7, 1);
  write(pen, `${size} µV`, left - 1, foot - 4, "#22272d");
}

function drawPaper(events, chosen) {
  const [pen, width, height] = surface($("eeg")), layout = paperLayout(height), across = paperWidth();
  const x = (time) => LABEL_WIDTH + across * (time - view.start) / view.seconds;
  const read = (kind) => data.tracks[kind] && readTrack(kind, view.start, view.start + view.seconds);
  const along = (track) => (k) => x((track.first + k) / track.sfreq);
  const scalp = read("scalp"), ecg = read("ecg"), estimate = read("estimate"), spread = read("spread");
  const scalpScale = PIXELS_PER_MM / view.sensitivity;
  const estimateScale = layout.estimate.pitch / estimatePitch * firstSensitivity / view.sensitivity;

  box(pen, "#fffefa", LABEL_WIDTH, 0, across, layout.divide);
  box(pen, "#f8f7fc", 0, layout.divide, width, layout.bottom - layout.divide);
  drawGrid(pen, x, layout.bottom);
  drawUnjudged(pen, x, layout);
  drawFlags(pen, x, layout.bottom, events, chosen);
  // The cursor is dotted and lies under the traces, so that it cannot pass for a spike.
  for (let y = FLAG_HEIGHT; y < layout.bottom; y += 5) box(pen, "#c8005a", Math.round(x(view.cursor) - 0.5), y, 1, 1.5);

  // The traces of the scalp and of the estimate never cross into each other's part.
  const within = (top, bottom, paint) => {
    pen.save();
    pen.beginPath();
    pen.rect(LABEL_WIDTH, top, across, bottom - top);
    pen.clip();
    paint();
    pen.restore();
  };
  for (const { label, side, channels, base, ecg: isHeart } of layout.scalp.rows) {
    const colour = isHeart ? "#1a7f4b" : SIDE_COLOURS[side];
    write(pen, label, LABEL_WIDTH - 5, base, colour, "right");
    within(0, layout.divide, () => {
      // The ECG is drawn with positive up, as it is read.
      if (isHeart) line(pen, colour, ecg.rows[0], along(ecg), (value) => base - 0.7 * layout.scalp.pitch * value);
      else line(pen, colour, derive(scalp.rows, channels), along(scalp), (value) => base + scalpScale * value, 0.9);
    });
  }
  drawCalibration(pen, width - SCALE_WIDTH + 6, layout.divide - 6, scalpScale, 60);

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
      within(layout.divide, layout.bottom, () => {
        if (spread) band(pen, colour, values, halfWidth, along(estimate), y);
        line(pen, colour, values, along(estimate), y, 0.8);
      });
    });
  }
}

function drawCursorMap() {
  const voltages = voltagesAt(view.cursor), limit = largestOf(voltages);
  $("map").hidden = !data.head;
  if (data.head) drawMap($("map"), voltages);
  const peak = voltages.findIndex((value) => Math.abs(value) === limit);
  const reading = peak < 0 ? "no signal" : `${data.channels[peak]} ${signed(voltages[peak])} µV (blue −, red +)`;
  $("cursor").textContent = `${clockTime(view.cursor, 2)}: ${reading}`;
}

const signed = (value) => (value < 0 ? "−" : "+") + Math.round(Math.abs(value));
